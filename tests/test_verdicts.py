"""A wrong mask never passes. benchmarks/verdicts.py tries many more."""

import nibabel as nb
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bids_unet
import corruptions
from bids_unet._quality import LIMITS, conclude, weigh
from common import RealScan
from helpers import dice, real_mask, real_scan, voxels


def outcome(image, **options):
    try:
        return bids_unet.segment(image, **options).verdict
    except bids_unet.BidsUnetError:
        return 'refused'


@pytest.mark.parametrize('name', ['noise', 'layered phantom', 'neck'])
def test_an_image_without_a_brain_fails(data, name):
    real_mask(data, 'human-t1', 'fs02')
    head = RealScan('human-t1/fs02')
    image = corruptions.brainless_images(nb.load(head.path), head.reference())[name]
    assert outcome(image, orientation='header', voxel_scale=1) in ('fail', 'refused')


@pytest.mark.parametrize(
    ('corrupt', 'words'),
    [(corruptions.signal_void, 'no signal'), (corruptions.wrapping, 'wrapped round')],
)
def test_a_corrupted_run_is_flagged_with_its_cause(data, corrupt, words):
    real_mask(data, 'human-t1', 'ixi014')
    run = corruptions.Run(RealScan('human-t1/ixi014'), seed=0)
    corrupt(run)
    result = bids_unet.segment(run.image, orientation='header')
    # A void may be masked as fluid, so it is the brain that shows which must fall short.
    assert dice(voxels(result.brain) > 0, run.reference) < 0.95
    assert result.verdict != 'pass'
    assert words in ' '.join(result.reasons)


def test_a_wrong_contrast_never_passes(data):
    path = real_scan(data, 'human-clinical', 'ms01t2w')
    assert outcome(path, contrast='T1w', orientation='header') != 'pass'


@given(st.sampled_from(list(LIMITS)), st.floats(0.01, 0.99))
def test_the_worst_metric_decides(name, share):
    typical = {metric: limits.typical for metric, limits in LIMITS.items()}
    start, review, fail, _ = LIMITS[name]
    for value, expected in (
        (start + share * (review - start), 'pass'),
        (review + share * (fail - review), 'review'),
        (fail + share * (fail - review), 'fail'),
        (float('nan'), 'fail'),
    ):
        assessment = conclude(weigh(LIMITS, typical | {name: value}), ['A caveat.'], {})
        assert (assessment.verdict, len(assessment.reasons)) == (expected, expected != 'pass')
