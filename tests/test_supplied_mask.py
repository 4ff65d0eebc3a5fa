"""Reading a user's mask, and segmenting within it."""

from dataclasses import replace

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

import bids_unet
from bids_unet.image._masks import read_mask
from bids_unet.image._scan import read_scan
from bids_unet.inference.steps._align import AlignmentResult
from helpers import voxels

AFFINE = nb.affines.from_matvec(
    Rotation.from_euler('xz', [20, 10], degrees=True).as_matrix() * [1, 2, -3], [5, -40, 7]
)
VALUES = np.random.default_rng(0).random((8, 9, 10), np.float32)
MASK = np.pad(VALUES[1:-1, 1:-1, 1:-1] > 0.5, 1)
SCAN = read_scan(nb.Nifti1Image(VALUES, AFFINE))


def image_of(values, affine=AFFINE):
    return nb.Nifti1Image(np.float32(values), affine)


@given(st.permutations(range(3)), st.tuples(*[st.sampled_from([1, -1])] * 3))
def test_a_mask_may_be_stored_in_any_axis_order(axes, signs):
    saved = image_of(255 * MASK).as_reoriented(np.transpose([axes, signs]))
    np.testing.assert_array_equal(read_mask(SCAN, saved), MASK)


def test_an_editor_may_have_read_the_qform_even_where_that_mirrors_the_sform():
    mirrored = AFFINE @ nb.affines.from_matvec(np.diag([-1, 1, 1]), [7, 0, 0])
    scan = image_of(VALUES)
    scan.set_qform(mirrored, 'scanner')
    np.testing.assert_array_equal(read_mask(read_scan(scan), image_of(MASK, mirrored)), MASK)


@pytest.mark.parametrize(
    ('image', 'cause'),
    [
        (image_of(MASK[1:]), 'it has 7 x 9 x 10 voxels of 1 x 2 x 3 mm, not 8 x 9 x 10'),
        (image_of(MASK, AFFINE @ np.diag([1, 1, 1.1, 1])), '1 x 2 x 3.3 mm, not'),
        (image_of(MASK, AFFINE + np.eye(4, k=3)), 'its origin or its axes differ'),
        (image_of(0 * MASK), 'is empty'),
        (image_of(VALUES * MASK), 'is not a mask'),
        (image_of(~MASK), 'fills every corner'),
        (image_of(np.stack([MASK, MASK], -1)), 'has 2 volumes'),
    ],
)
def test_what_is_no_mask_of_the_scan_is_refused(image, cause):
    with pytest.raises(bids_unet.BidsUnetError, match=f'The mask: .*{cause}'):
        read_mask(SCAN, image)


def test_tissue_that_the_network_missed_is_labelled_and_air_is_fluid(labelled, monkeypatch):
    predict = AlignmentResult.predict

    def blind_to_the_top(self, mask_only=False):
        prediction = predict(self, mask_only)
        is_missed = np.argwhere(prediction.where)[:, 2] > 62
        prediction.probabilities[:, is_missed] = 1e-9
        prediction.probabilities[0, is_missed] = 1
        return replace(prediction, core=None)

    monkeypatch.setattr(AlignmentResult, 'predict', blind_to_the_top)
    usual = nb.load(labelled / 'tissues.nii.gz')
    mask = ndimage.binary_dilation(voxels(usual) > 0, iterations=2)
    mask[:30, :, :30] = False
    scan = labelled / 'brain_T1w.nii.gz'
    result = bids_unet.segment(scan, mask=image_of(mask, usual.affine))
    tissues = voxels(result.tissues)
    assert result.has_supplied_mask
    for image in (result.mask, result.tissues, result.tissue5):
        np.testing.assert_array_equal(voxels(image) > 0, mask)
    np.testing.assert_allclose(sum(map(voxels, result.probabilities.values())), mask, atol=1e-5)
    assert not voxels(result.regions)[~mask].any()
    assert result.volumes[0].mm3 == pytest.approx(8 * mask.sum())
    assert (tissues[mask & (voxels(scan) == 0)] == 3).mean() > 0.99
    for code in (1, 2):
        assert (tissues[..., 63:][voxels(usual)[..., 63:] == code] == code).mean() > 0.6


def test_the_mask_shows_the_model_a_brain_that_it_cannot_find_alone(labelled):
    head, usual = (nb.load(labelled / f'{name}.nii.gz') for name in ('head_T1w', 'tissues'))
    mask = voxels(usual) > 0
    glaring = np.where(mask, voxels(head), 40 * np.roll(voxels(head), 30, 1))
    image, supplied = (image_of(values, head.affine) for values in (glaring, mask))
    result = bids_unet.segment(image, orientation='header', mask=supplied)
    assert (voxels(result.tissues) == voxels(usual))[mask].mean() > 0.9
    assert 'needed the supplied mask' in result.omissions[0]
    restored = voxels(result.bias_corrected) * voxels(result.bias_field)
    np.testing.assert_allclose(restored, glaring, rtol=1e-4)


def test_a_mask_in_which_there_is_no_brain_is_the_only_result(brain):
    slab = brain.slicer[:, :, 40:48]
    flat = np.float32(voxels(slab) > 0)
    flat[::2] = 0
    mask = image_of(voxels(slab) > 0, slab.affine)
    result = bids_unet.segment(image_of(flat, slab.affine), orientation='header', mask=mask)
    np.testing.assert_array_equal(voxels(result.mask), voxels(mask))
    assert (result.verdict, result.has_tissues, len(result.volumes)) == ('review', False, 1)
    with pytest.raises(bids_unet.BidsUnetError, match='no brain within the supplied mask'):
        _ = result.tissues
