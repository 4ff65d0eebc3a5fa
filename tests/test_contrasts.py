"""One person's tissues in several contrasts, and the segmenter for low contrast."""

import numpy as np
import pytest
import torch

import bids_unet
from bids_unet.models._catalogue import find_model
from bids_unet.models._store import cached_model, load_model
from contrasts import compare
from helpers import real_scan, voxels


@pytest.fixture(scope='module')
def segmented(data):
    names = ('kirbyt1w', 'kirbyt2w', 'kirbyflair', 'metsgd', 'metst1w')
    return {name: bids_unet.segment(real_scan(data, 'human-contrasts', name)) for name in names}


@pytest.mark.parametrize(
    ('first', 'other', 'gm_dice', 'wm_dice', 'percent'),
    [
        ('kirbyt1w', 'kirbyflair', 0.87, 0.89, 5),
        ('kirbyt1w', 'kirbyt2w', 0.845, 0.885, 9),
        ('metsgd', 'metst1w', 0.75, 0.735, 10),
    ],
)
def test_contrasts_agree(segmented, first, other, gm_dice, wm_dice, percent):
    """Floors under today's scores, which docs/benchmarks.md gives."""
    scores = compare(segmented[first], segmented[other])
    assert scores['gm_dice'] >= gm_dice
    assert scores['wm_dice'] >= wm_dice
    assert max(abs(scores['gm']), abs(scores['wm'])) <= percent


def test_only_a_scan_with_little_contrast_is_given_the_model_for_that(segmented):
    assert segmented['kirbyt1w']._parts.blend is None
    assert segmented['kirbyflair']._parts.blend is None
    assert segmented['metst1w']._parts.blend.share == 1


def test_blending_leaves_the_loaded_models_as_they_were(brain):
    values = brain.get_fdata(dtype=np.float32)
    result = bids_unet.segment(type(brain)(values**0.75, brain.affine), mask_only=True)
    blend = result._parts.blend
    assert 0 < blend.share < 1
    folder = find_model(blend.model.spec.name)
    assert blend.model is cached_model(folder)
    kept, fresh = (one.networks['segmenter'] for one in (blend.model, load_model(folder)))
    torch.testing.assert_close(kept.state_dict(), fresh.state_dict(), rtol=0, atol=0)


def test_a_cyst_is_fluid(brain):
    values, plain = brain.get_fdata(dtype=np.float32).copy(), bids_unet.segment(brain)
    tissues = voxels(plain.tissues)
    centre = np.linalg.inv(brain.affine) @ [28, -12, 34, 1]  # in the white matter
    distance = 2 * np.linalg.norm(np.indices(values.shape).T - centre[:3], axis=-1).T
    assert np.mean(tissues[distance < 10] == 2) > 0.9
    values[distance < 13] = np.median(values[voxels(plain.regions) == 4])
    result = bids_unet.segment(type(brain)(values, brain.affine))
    assert np.mean(voxels(result.tissues)[distance < 10] == 3) > 0.9
