"""Values outside the field of view. The networks see only `voxels`, so those are compared."""

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import bids_unet
from bids_unet.image._background import darken_background
from bids_unet.image._io import load_image
from bids_unet.image._scan import read_scan
from helpers import dice, real_mask, real_scan, voxels


@pytest.fixture(scope='module')
def head(brain):
    """With noise in its air, and a brightest tissue of about 1000."""
    values = voxels(brain) * 1000 / voxels(brain).max()
    return np.float32(values + np.random.default_rng(0).rayleigh(5, values.shape))


def outside(shape, how='cylinder'):
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing='ij')
    return {
        'cylinder': x**2 + y**2 > 1,
        'last slice': z == 1,
        'corner': x + y + z > 2.8,
        'most': x**2 + y**2 + z**2 > 0.9,
    }[how]


def prepared(values):
    scan = read_scan(nb.Nifti1Image(np.float32(values), np.eye(4)))
    return darken_background(scan, lambda: None)


@pytest.mark.parametrize(
    ('value', 'how'),
    [
        *((value, 'cylinder') for value in (-32768, -9999, -1024, -100, 4095, 65535, -3e38)),
        *((-32768, how) for how in ('last slice', 'corner', 'most')),
        (32767, 'last slice'),
    ],
)
def test_padding_becomes_air(head, value, how):
    is_padding = outside(head.shape, how)
    padded = np.where(is_padding, np.float32(value), head)
    scan = prepared(padded)
    assert np.abs(scan.voxels[is_padding]).max() < 5
    np.testing.assert_array_equal(scan.voxels[~is_padding], head[~is_padding])
    np.testing.assert_array_equal(scan.as_read, padded)
    (note,) = scan.corrections
    assert f'{value:g}' in note


@pytest.mark.parametrize('value', [-3024, -2000, -1500, 0, np.nan])
def test_padding_round_hounsfield_units(head, value):
    is_padding = outside(head.shape)
    scan = prepared(np.where(is_padding, value, 2 * head - 1000))
    assert np.percentile(np.abs(scan.voxels - 2 * head), 99) < 30


def test_padding_round_a_stripped_scan(brain):
    values = voxels(brain)
    np.testing.assert_array_equal(prepared(np.where(values > 0, values, -32768)).voxels, values)


def test_padding_that_was_interpolated(head):
    def turned(values):
        return ndimage.rotate(values, 5, (0, 1), reshape=False, order=1, mode='nearest')

    scan = prepared(turned(np.where(outside(head.shape), -32768, head)))
    assert np.abs(scan.voxels - turned(head)).max() < 80


def test_saturated_fat_at_the_edge_is_no_padding(head):
    values = head.copy()
    values[20:80, 20:80, :2] = 1800
    assert prepared(values).corrections == ()


def test_a_real_ct_is_shifted_by_its_air_and_not_by_its_padding(data):
    scan = read_scan(load_image(data / 'hard/human/ge_CT.nii.gz'))
    padding, shift = darken_background(scan, lambda: None).corrections
    assert 'Voxels of -1500' in padding
    assert 'shifted by +10' in shift


def test_a_padded_head_gets_its_mask(data):
    image = nb.load(real_scan(data, 'human-t1', 'ixi013'))
    mask = voxels(real_mask(data, 'human-t1', 'ixi013'))
    values = np.where(outside(image.shape) & (mask == 0), -32768, image.get_fdata())
    result = bids_unet.segment(nb.Nifti1Image(np.float32(values), image.affine), mask_only=True)
    assert (result.verdict, result.orientation) == ('pass', ''.join(nb.aff2axcodes(image.affine)))
    assert dice(voxels(result.mask), mask) > 0.96
