import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bids_unet.inference.steps._labelling import label_voxels
from bids_unet.inference.steps._segmenter import Prediction
from bids_unet.inference.steps._smoothing import above_in_slices, smooth_within
from bids_unet.models._catalogue import find_model, read_spec
from bids_unet.models._labels import FIVE_TO_THREE, region_labels, tissue_codes

STRUCTURES = read_spec(find_model('human-t1w')).structures


@given(st.integers(0, 2**32 - 1), st.floats(0.02, 2))
def test_mask_tissues_and_regions_always_agree(seed, concentration):
    rng = np.random.default_rng(seed)
    where = np.pad(np.ones((6, 7, 8), bool), 1)
    probabilities = rng.dirichlet([concentration] * (len(STRUCTURES) + 1), where.sum()).T
    on_right = rng.random(where.sum()) < 0.5
    spacing = rng.uniform(0.5, 4, 3)
    prediction = Prediction(where, np.float32(probabilities), on_right, spacing=spacing)
    labelling = label_voxels(prediction, STRUCTURES)

    assert ndimage.label(labelling.mask)[1] == 1
    np.testing.assert_array_equal(ndimage.binary_fill_holes(labelling.mask), labelling.mask)
    np.testing.assert_allclose(labelling.three_maps.sum(0), 1, atol=1e-5)
    np.testing.assert_array_equal(labelling.three, labelling.three_maps.argmax(0) + 1)
    np.testing.assert_array_equal(labelling.three, np.take(FIVE_TO_THREE, labelling.five - 1))
    on_right = on_right[labelling.mask[where]]
    for structure, tissue in zip(STRUCTURES.values(), tissue_codes(STRUCTURES)[1:], strict=True):
        assert (labelling.five[np.isin(labelling.regions, structure.region)] == tissue).all()
        if len(structure.region) == 2:
            assert not on_right[labelling.regions == structure.region[0]].any()
            assert on_right[labelling.regions == structure.region[1]].all()


def test_regions_have_freesurfers_codes():
    names = {label.code: label.name for label in region_labels(STRUCTURES)}
    assert (names[10], names[53], names[14]) == (
        'Left thalamus',
        'Right hippocampus',
        'Third ventricle',
    )


@given(st.integers(0, 2**32 - 1), st.lists(st.floats(0.2, 6), min_size=3, max_size=3))
def test_smoothing_moves_probability_about_but_makes_none(seed, spacing):
    rng = np.random.default_rng(seed)
    mask = rng.random((5, 6, 7)) < 0.7
    probabilities = np.float32(rng.dirichlet([0.3] * 4, mask.sum()).T)
    smooth = probabilities.copy()
    smooth_within(smooth, mask, np.array(spacing))
    assert smooth.min() >= 0
    assert smooth.var() < probabilities.var()
    np.testing.assert_allclose(smooth.sum(0), 1, atol=1e-5)
    np.testing.assert_allclose(smooth.sum(1), probabilities.sum(1), rtol=1e-4)


@pytest.mark.parametrize(('side', 'survives'), [(1, False), (2, True)])
def test_a_lone_voxel_is_outvoted_only_if_it_is_small(side, survives):
    mask, lone = np.ones((5, 5, 5), bool), np.pad(np.ones((1, 1, 1), np.float32), 2).ravel()
    probabilities = np.stack([1 - lone, lone])
    smooth_within(probabilities, mask, np.full(3, side))
    assert probabilities.argmax(0).any() == survives


@pytest.mark.parametrize(
    ('spacing', 'is_smoothed'), [((0.8, 0.8, 5), True), ((1, 1, 1.2), False), ((2, 2, 9), False)]
)
def test_only_fine_thick_slices_lose_their_spurs(spacing, is_smoothed):
    brain = np.zeros((40, 40, 3), np.float32)
    brain[5:25, 5:35, 1] = brain[25:38, 20, 1] = 1
    mask = above_in_slices(brain, np.array(spacing), 0.4)
    assert mask[6:24, 6:34, 1].all()
    assert not mask[..., ::2].any()
    assert mask[32, 20, 1] != is_smoothed
