"""Reading scans, and putting results back on their grids."""

from itertools import permutations, product

import nibabel as nb
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bids_unet import BidsUnetError
from bids_unet.image._io import load_image, save_image
from bids_unet.image._scan import read_scan
from helpers import voxels

AXIS_ORDERS = [
    np.column_stack([axes, signs])
    for axes in permutations(range(3))
    for signs in product((1, -1), repeat=3)
]


@pytest.fixture
def oblique():
    linear = Rotation.from_euler('xyz', [12, -7, 20], degrees=True).as_matrix() * [0.9, 1.1, 3]
    values = np.random.default_rng(0).random((9, 10, 11), np.float32)
    return nb.Nifti1Image(values, nb.affines.from_matvec(linear, [-31.3, 7.7, 102.1]))


@pytest.mark.parametrize('order', AXIS_ORDERS)
def test_every_axis_order_is_read_identically_and_written_back(oblique, order, tmp_path):
    """The networks see only `voxels` and `grid`, so equal ones give equal results."""
    reference = read_scan(load_image(save_image(oblique, tmp_path / 'ras.nii')))
    stored = load_image(save_image(oblique.as_reoriented(order), tmp_path / 'other.nii'))
    scan = read_scan(stored)
    np.testing.assert_array_equal(scan.voxels, reference.voxels)
    np.testing.assert_array_equal(scan.grid.affine, reference.grid.affine)
    back = scan.image_of(scan.voxels)
    np.testing.assert_array_equal(voxels(back), voxels(stored))
    np.testing.assert_array_equal(back.affine, stored.affine)
    np.testing.assert_array_equal(scan.values_of(back), scan.voxels)


@pytest.mark.parametrize(('qform', 'sform'), [(1, 0), (0, 2), (1, 4), (0, 0)])
def test_both_forms_and_their_codes_survive(oblique, tmp_path, qform, sform):
    affine = oblique.affine.copy()
    oblique.set_qform(affine + np.eye(4, k=3), qform)
    oblique.set_sform(affine, sform)
    source = load_image(save_image(oblique, tmp_path / 'in.nii'))
    scan = read_scan(source)
    result = nb.load(save_image(scan.image_of(np.uint8(scan.voxels > 0.5)), tmp_path / 'out.nii'))
    assert (result.header['qform_code'], result.header['sform_code']) == (qform, sform)
    np.testing.assert_array_equal(result.get_qform(), source.get_qform())
    np.testing.assert_array_equal(result.get_sform(), source.get_sform())
    assert bool(scan.caveats) == (qform == sform == 0)


def test_what_was_corrected_is_said(oblique):
    values = np.stack([voxels(oblique)] * 2, -1)
    values[0, 0, 0] = np.nan
    image = nb.Nifti1Image(values, np.diag([500, 500, 500, 1]))
    image.header.set_xyzt_units('micron')
    scan = read_scan(image)
    assert np.isfinite(scan.voxels).all()
    assert scan.grid.voxel_volume == pytest.approx(0.125)
    assert len(scan.corrections) == 3


@pytest.mark.parametrize(
    'damage',
    [
        lambda content: b'',
        lambda content: content[:100],
        lambda content: content[:-400],
        lambda content: content[:-8] + bytes(8),
    ],
)
def test_damage_is_found(oblique, tmp_path, damage):
    path = save_image(oblique, tmp_path / 'scan.nii.gz')
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(BidsUnetError, match=r'scan\.nii\.gz: is truncated'):
        read_scan(load_image(path))


def test_a_broken_link_mentions_datalad(tmp_path):
    (tmp_path / 'scan.nii').symlink_to(tmp_path / 'annex')
    with pytest.raises(BidsUnetError, match='datalad get'):
        load_image(tmp_path / 'scan.nii')
