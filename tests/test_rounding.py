"""Rounded probability maps are small, and say what the exact ones say."""

import numpy as np
import SimpleITK as sitk
from hypothesis import given
from hypothesis import strategies as st

import bids_unet
from bids_unet.image._io import save_image
from bids_unet.image._rounding import (
    RESAMPLED_STEPS,
    STEPS,
    round_maps,
    round_nested_maps,
    round_volumes,
)
from helpers import voxels

SEEDS, CONCENTRATIONS = st.integers(0, 1000), st.sampled_from([0.02, 0.3, 3, 3000])
PARENTS = np.array([1, 0, 0, 0, 2])


def random_maps(seed, concentration, classes):
    return np.float32(np.random.default_rng(seed).dirichlet([concentration] * classes, 3000).T)


@given(SEEDS, CONCENTRATIONS)
def test_sums_labels_and_thresholds_are_kept(seed, concentration):
    maps = random_maps(seed, concentration, 3)
    maps[:, :3] = np.transpose([(0.5, 0.5, 0), (0.2, 0.4, 0.4), (0, 0, 1)])
    rounded = round_maps(maps)
    assert rounded.dtype == np.float32
    assert np.abs(rounded - maps).max() <= 1 / STEPS + 1e-6
    assert np.abs(rounded.sum(0) - 1).max() <= np.abs(maps.sum(0) - 1).max()
    np.testing.assert_array_equal(rounded == rounded.max(0), maps == maps.max(0))
    np.testing.assert_array_equal(np.sign(rounded - 0.5), np.sign(maps - 0.5))


@given(SEEDS, CONCENTRATIONS)
def test_five_maps_still_add_up_to_the_three(seed, concentration):
    def by_parent(maps):
        return np.stack([maps[parent == PARENTS].sum(0) for parent in range(3)])

    five = random_maps(seed, concentration, 5)
    rounded = round_nested_maps(five, PARENTS, by_parent(five))
    np.testing.assert_allclose(by_parent(rounded), round_maps(by_parent(five)), atol=2e-7)
    assert rounded.min() >= 0
    assert np.abs(rounded - five).max() <= 2 / STEPS + 1e-6
    is_gray = rounded[1:4].any(0)
    np.testing.assert_array_equal(rounded[1:4, is_gray].argmax(0), five[1:4, is_gray].argmax(0))


@given(SEEDS, CONCENTRATIONS)
def test_resampled_maps_keep_their_faded_edge(seed, concentration):
    mask = np.linspace(-0.2, 3, 3000, dtype=np.float32).clip(0, 1)
    maps = random_maps(seed, concentration, 3) * mask
    rounded = np.reshape(round_volumes(list(maps.reshape(3, 10, 15, 20))), (3, -1))
    np.testing.assert_allclose(rounded.sum(0)[mask == 1], 1, atol=2e-7)
    np.testing.assert_allclose(rounded.sum(0), mask, atol=0.51 / RESAMPLED_STEPS)
    assert rounded.min() >= 0
    assert not rounded[:, mask == 0].any()


def test_a_real_map_is_small_and_itk_reads_the_same_values(brain, tmp_path):
    result = bids_unet.segment(brain)
    scan, labelling = result._parts.scan, result._parts.labelling
    exact = scan.image_of(labelling.spread(labelling.three_maps[0]))
    large = save_image(exact, tmp_path / 'exact.nii.gz')
    small = save_image(result.probabilities['GM'], tmp_path / 'rounded.nii.gz')
    assert small.stat().st_size < 0.45 * large.stat().st_size
    assert abs(voxels(small).sum() / voxels(large).sum() - 1) < 1e-3
    read = sitk.GetArrayFromImage(sitk.ReadImage(str(small))).T
    assert read.dtype == voxels(small).dtype == np.float32
    np.testing.assert_array_equal(read, voxels(result.probabilities['GM']))
