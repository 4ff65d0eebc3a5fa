"""Weigh the QC metrics into a verdict, and put its reasons into words."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bids_unet._quality import VERDICTS, Assessment
from bids_unet.models._spec import ModelSpec

REVIEW, FAIL = 1.0, 2.0
_THICK_SLICE = 3.5  # in atlas units


class Finding(NamedTuple):
    concern: float  # 0 is typical of a good scan
    text: str


class _Limits(NamedTuple):
    typical: float
    review: float
    fail: float
    text: str  # a template for the value and the limit for review


_CHECK_ALL = 'Check the contours, the orientation, the species and the contrast.'
# The metrics that show a brain that is not what the model was made for.
_IDENTITY = {
    'atlas_fit': _Limits(
        0.985, 0.955, 0.9, f'The tissues fit the atlas poorly ({{:.3f}}, below {{}}). {_CHECK_ALL}'
    ),
    'locator_fit': _Limits(
        0.98,
        0.93,
        0.88,
        f'At first look, the brain fits the atlas poorly ({{:.3f}}, below {{}}). {_CHECK_ALL}',
    ),
    'recognition': _Limits(
        0.97,
        0.75,
        0.55,
        f'The model hardly recognises this brain ({{:.3f}}, below {{}}). {_CHECK_ALL}',
    ),
    'stretch': _Limits(
        1.05,
        1.3,
        1.8,
        'The brain is {:.2f} times as long in one direction as its shape should be (over {}). '
        "Check the header's voxel sizes and the species.",
    ),
}
_DAMAGE = {
    'mask_agreement': _Limits(
        0.975,
        0.88,
        0.8,
        'The two networks disagree on the outline (Dice {:.3f}, below {}). Check the contours.',
    ),
    'edge_uncertainty': _Limits(
        0.025,
        0.07,
        0.12,
        'The model is unsure of the outline ({:.1%} of the volume, over {:.0%}). '
        'Check the contours.',
    ),
    'tissue_uncertainty': _Limits(
        0.1,
        0.25,
        0.4,
        'The model is unsure of the tissues ({:.3f}, over {}). Check for noise and motion.',
    ),
    'weak_edge': _Limits(
        0.03,
        0.8,
        0.95,
        'The scan shows no edge along {:.0%} of the outline (over {:.0%}). Check the contours.',
    ),
    'signal_loss': _Limits(
        0.0,
        0.02,
        0.15,
        'The scan has almost no signal in {:.0%} of where the brain should be (over {:.0%}). '
        'Check for a void, a lesion or missing slices.',
    ),
    'beyond_view': _Limits(
        0.0,
        0.25,
        0.5,
        'About {:.0%} of the brain lies outside the field of view (over {:.0%}), so volumes are '
        'low. Use a scan of the whole brain.',
    ),
    'wrapped': _Limits(
        0.0,
        0.05,
        0.15,
        'About {:.0%} of the brain (over {:.0%}) is wrapped round to the other side of the image, '
        'and is not in the mask. Shift the image so that the brain is whole.',
    ),
    'finest_voxel': _Limits(
        2.5,
        _THICK_SLICE,
        7.0,
        'The voxels are coarse in every direction (like {:.1f} mm in a human, over {}), so the '
        'outline is rough. Check the contours.',
    ),
}
_DARKER_AND_BRIGHTER = {
    'T1w': (('GM', 'WM'), ('CSF', 'WM')),
    'UNIT1': (('GM', 'WM'), ('CSF', 'WM')),
    'T2w': (('WM', 'GM'),),
    'FLAIR': (('WM', 'GM'),),
}
_REVERSED = 1.1
_FAR_OUT_OF_RANGE = 1.3
_SLIGHTLY_CUT = 0.02


def misfits(spec: ModelSpec, qc_metrics: Mapping[str, float], brain_ml: float) -> list[Finding]:
    smallest, largest = spec.brain_volume_ml
    excess = max(smallest * (1 - qc_metrics['beyond_view']) / brain_ml, brain_ml / largest)
    volume = Finding(
        REVIEW + math.log(excess, _FAR_OUT_OF_RANGE),
        f'The brain measures {brain_ml:.4g} ml, outside the {smallest:g} to {largest:g} ml '
        f'expected of {spec.species}. Check the mask, the species and the voxel sizes.',
    )
    return [volume, *_weigh(_IDENTITY, qc_metrics)]


def damage(qc_metrics: Mapping[str, float]) -> list[Finding]:
    return _weigh(_DAMAGE, qc_metrics)


def another_contrast(levels: Mapping[str, float], contrast: str) -> list[str]:
    for darker, brighter in _DARKER_AND_BRIGHTER.get(contrast, ()):
        if levels.get(darker, 0) > _REVERSED * levels.get(brighter, np.inf):
            return [
                f'{darker} is brighter than {brighter}, which is not how a {contrast} scan looks. '
                'Check the contrast that the name or the options give.'
            ]
    return []


def caveats(spec: ModelSpec, qc_metrics: Mapping[str, float], thickness_mm: float) -> list[str]:
    """What makes volumes unreliable even where the labels are as good as they can be."""
    texts = []
    if _SLIGHTLY_CUT < (share := qc_metrics['beyond_view']) < _DAMAGE['beyond_view'].review:
        texts.append(
            f'About {share:.0%} of the brain lies outside the field of view, so volumes are low.'
        )
    if thickness_mm > _THICK_SLICE * spec.mm_per_unit:
        texts.append(
            f'Voxels of {thickness_mm:.2g} mm are coarse for this brain: the volumes of tissues '
            'and small regions are rough.'
        )
    return texts


def conclude(
    findings: Sequence[Finding], caveats: Sequence[str], qc_metrics: Mapping[str, float]
) -> Assessment:
    worst_first = sorted(findings, key=lambda finding: -finding.concern)
    concern = max(worst_first[0].concern, 0)
    reasons = tuple(finding.text for finding in worst_first if finding.concern >= REVIEW)
    verdict = VERDICTS[int(min(concern, FAIL))]
    return Assessment(verdict, reasons, tuple(caveats), {'concern': concern, **qc_metrics})


def _weigh(table: Mapping[str, _Limits], qc_metrics: Mapping[str, float]) -> list[Finding]:
    findings = []
    for name, (typical, review, fail, text) in table.items():
        value = qc_metrics[name]
        beyond = (value - review) / (fail - review)
        concern = REVIEW + beyond if beyond >= 0 else (value - typical) / (review - typical)
        findings.append(Finding(FAIL if math.isnan(value) else concern, text.format(value, review)))
    return findings
