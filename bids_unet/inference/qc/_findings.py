"""Turn a scan's QC metrics, volume and contrast into findings."""

import math
from collections.abc import Mapping

import numpy as np

from bids_unet._qc_metrics import LIMITS
from bids_unet._quality import REVIEW, Finding, told_apart
from bids_unet.inference.qc._expected_dice import Target, estimator
from bids_unet.inference.qc._infants import SMALLEST_INFANT_ML
from bids_unet.models._spec import ModelSpec

_DARKER_AND_BRIGHTER = {
    'T1w': (('GM', 'WM'), ('CSF', 'WM')),
    'UNIT1': (('GM', 'WM'), ('CSF', 'WM')),
    'T2w': (('WM', 'GM'),),
    'FLAIR': (('WM', 'GM'),),
}
_REVERSED = 1.1
_FAR_OUT_OF_RANGE = 1.3
_REMEDIES = {
    'mask': 'Check the contours, the orientation, the species and the contrast.',
    'gm': 'Check the tissues, the contrast, and for noise and motion.',
}


def expected_dice(target: Target, qc_metrics: Mapping[str, float]) -> Finding:
    name = f'expected_{target}_dice'
    finding = LIMITS[name].weigh(qc_metrics[name])
    causes = ', and '.join(estimator(target).causes(qc_metrics))
    return finding._replace(text=f'{finding.text}: {causes}. {_REMEDIES[target]}')


def volume(
    spec: ModelSpec, qc_metrics: Mapping[str, float], brain_ml: float, is_infant: bool = False
) -> Finding:
    smallest, largest = spec.brain_volume_ml
    smallest = SMALLEST_INFANT_ML if is_infant else smallest
    excess = max(smallest * (1 - qc_metrics['beyond_view']) / brain_ml, brain_ml / largest)
    side, limit = ('more', largest) if brain_ml > largest else ('less', smallest)
    template = (
        'The brain measures {:.4g} ml, which is ' + side + ' than the {:g} ml expected of {}. '
        'Check the mask, the species and the voxel sizes.'
    )
    text = told_apart(template, brain_ml, limit, spec.species)
    return Finding(REVIEW + math.log(excess, _FAR_OUT_OF_RANGE), text)


def another_contrast(levels: Mapping[str, float], contrast: str) -> list[Finding]:
    for darker, brighter in _DARKER_AND_BRIGHTER.get(contrast, ()):
        if levels.get(darker, 0) > _REVERSED * levels.get(brighter, np.inf):
            text = (
                f'{darker} is brighter than {brighter}, which is not how a {contrast} scan looks. '
                'Check the contrast that the name or the options give.'
            )
            return [Finding(REVIEW, text, 'tissues')]
    return []
