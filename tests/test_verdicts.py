"""A wrong mask never passes. benchmarks/verdicts.py tries many more."""

import re

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bids_unet
import corruptions
from bids_unet._qc_metrics import LIMITS, weigh
from bids_unet._quality import Finding, conclude
from bids_unet.inference.qc._expected_dice import SIGNS, estimator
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
    start, review, fail, *_ = LIMITS[name]
    for value, expected in (
        (start + share * (review - start), 'pass'),
        (review + share * (fail - review), 'review'),
        (fail + share * (fail - review), 'fail'),
        (float('nan'), 'fail'),
    ):
        assessment = conclude(weigh(LIMITS, typical | {name: value}), ['A caveat.'], {}, True)
        assert (assessment.verdict, len(assessment.reasons)) == (expected, expected != 'pass')


@pytest.mark.parametrize(
    ('name', 'species'),
    [
        ('mouse/jax_bold', 'mouse'),
        ('mouse/slab_T1w', 'mouse'),
        ('rat/slab_bold', 'rat'),
    ],
)
def test_coverage_and_voxel_size_are_warnings_on_a_good_mask(data, name, species):
    result = bids_unet.segment(data / f'hard/{name}.nii.gz', species=species, mask_only=True)
    assert (result.verdict, result.reasons) == ('pass', ())
    assert 'volumes' in ' '.join(result.warnings)


def test_noise_spoils_the_tissues_before_the_mask(data):
    real_mask(data, 'human-t1', 'ixi014')
    run = corruptions.Run(RealScan('human-t1/ixi014'), seed=0)
    run.values = np.abs(run.values + run.rng.normal(0, 0.3 * run.level, run.values.shape))
    result = bids_unet.segment(run.image, orientation='header')
    true = dice(voxels(result.mask), run.reference)
    assert (result.mask_verdict, result.expected_mask_dice) == (
        'pass',
        pytest.approx(true, abs=0.03),
    )
    assert result.tissue_verdict != 'pass'


def test_the_verdict_is_the_worse_of_the_two():
    findings = [Finding(0.2, 'Mask.'), Finding(2.5, 'Tissues.', 'tissues')]
    assert conclude(findings, [], {}, has_tissues=True)[4:] == ('pass', 'fail')
    assert conclude(findings, [], {}, has_tissues=True)[:2] == ('fail', ('Tissues.',))
    without = conclude(findings, [], {})
    assert (without.verdict, without.reasons, without.tissue_verdict) == ('pass', (), None)


@given(st.sampled_from(['mask', 'gm']), st.data())
def test_the_expected_dice_never_rises_as_a_sign_gets_worse(target, draws):
    own = estimator(target)
    metrics = {name: draws.draw(st.floats(0, 1)) for name in own.typical}
    name = draws.draw(st.sampled_from(list(metrics)))
    better, worse = sorted((metrics[name], draws.draw(st.floats(0, 1))), key=SIGNS[name].trouble)
    assert 0 <= own.dice(metrics | {name: worse}) <= own.dice(metrics | {name: better}) < 1
    assert own.dice(metrics | {name: float('nan')}) == 0


@given(st.sampled_from(list(LIMITS)), st.floats(1e-5, 0.2))
def test_a_message_never_rounds_a_value_to_its_limit(name, share):
    limits = LIMITS[name]
    text = limits.weigh(limits.review + share * (limits.fail - limits.review)).text
    value, limit = map(float, re.findall(r'\d+\.?\d*', text)[:2])
    assert (value - limit) * (limits.fail - limits.review) > 0
