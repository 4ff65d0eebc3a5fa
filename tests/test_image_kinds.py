"""What an image is, judged from its voxels: a CT, resampled slices, or one without tissues."""

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import bids_unet
from bids_unet.image._background import darken_background
from bids_unet.image._resolution import detail_lengths, resampled_axis
from bids_unet.image._scan import read_scan
from bids_unet.inference.steps._ct import prepare_ct
from helpers import real_scan, voxels

WHOLE = (slice(0, 96),) * 3


def bone_of(image):
    return prepare_ct(darken_background(read_scan(image), lambda: None))[1]


@pytest.fixture(scope='module')
def texture():
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(96,) * 3), 0.6)


@given(st.integers(0, 2), st.floats(3.5, 7), st.sampled_from([0, 1]))
def test_thick_slices_are_found_after_resampling(texture, axis, thickness, order):
    places = np.arange(96) / thickness
    before = np.floor(places).astype(int)
    share = np.expand_dims(order * (places - before), [a for a in range(3) if a != axis])
    image = (1 - share) * texture.take(before, axis) + share * texture.take(before + 1, axis)
    assert resampled_axis(detail_lengths(image, WHOLE)) == axis


@pytest.mark.parametrize('blur', [0, 2])
def test_an_image_that_is_equally_sharp_all_ways_has_no_thick_slices(texture, blur):
    assert resampled_axis(detail_lengths(ndimage.gaussian_filter(texture, blur), WHOLE)) is None


def test_resampled_slices_are_a_warning_and_no_verdict_on_the_mask(data):
    result = bids_unet.segment(real_scan(data, 'human-contrasts', 'metst2w'), mask_only=True)
    assert result.verdict == 'pass'
    assert 'thick slices were resampled' in ' '.join(result.warnings)


@pytest.mark.parametrize(('slope', 'offset'), [(1, 0), (1, 1024), (1e-3, 1)])
def test_a_ct_is_known_on_any_scale(slope, offset):
    rng = np.random.default_rng(0)
    reach = np.linalg.norm(np.indices((48,) * 3) - 23.5, axis=0)
    is_skull = (reach >= 16) & (reach < 19)
    units = np.where(is_skull, rng.uniform(400, 1500, reach.shape), np.where(reach < 21, 35, -1000))
    values = slope * (units + rng.normal(0, 6, reach.shape)) + offset
    assert (bone_of(nb.Nifti1Image(np.float32(values), np.eye(4))) == is_skull).all()


def test_no_mr_image_is_taken_for_a_ct(data):
    paths = [*(data / 'bids/rodents').glob('sub-*/anat/*.gz'), *(data / 'hard/mouse').iterdir()]
    assert [path.name for path in paths if bone_of(nb.load(path)) is not None] == []


def test_a_ct_gets_a_mask_without_bone(data):
    path = data / 'hard/human/ge_CT.nii.gz'
    result = bids_unet.segment(path)
    inside = voxels(path)[voxels(result.mask) > 0]
    assert (result.verdict, result.has_tissues) == ('pass', False)
    assert np.mean((inside > -10) & (inside < 80)) > 0.95
    assert 1000 < result.volumes[0].mm3 / 1000 < 1700


def test_a_ct_without_hounsfield_units_fails_with_that_reason(brain):
    result = bids_unet.segment(brain, contrast='CT')
    assert result.verdict == 'fail'
    assert 'is a CT' in result.reasons[0]


def test_an_image_without_tissue_contrast_gets_a_mask_alone(data):
    result = bids_unet.segment(data / 'hard/human/gre_magnitude.nii.gz', contrast='T1w')
    assert (result.mask_verdict, result.tissue_verdict, result.has_tissues) == (
        'pass',
        'review',
        False,
    )
    assert 'no contrast between gray and white matter' in result.warnings[0]


def test_an_epi_that_was_assumed_to_be_t1w_gets_a_mask_that_passes(data):
    result = bids_unet.segment(data / 'odd/niivue_fmri_pitch.nii.gz')
    assert (result.verdict, result.tissue_verdict, result.has_tissues) == ('pass', None, False)


def test_a_cerebellum_that_was_stripped_away_is_not_masked(data):
    path = data / 'hard/human/month11_T1w.nii.gz'
    result = bids_unet.segment(path, mask_only=True)
    assert np.mean(voxels(path)[voxels(result.mask) > 0] == 0) < 0.03
    assert result.verdict == 'pass'
