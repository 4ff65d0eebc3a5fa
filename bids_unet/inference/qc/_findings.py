"""Turn a scan's QC metrics, volume and contrast into findings and caveats."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bids_unet._quality import LIMITS, REVIEW, SCAN_METRICS, THICK_SLICE, Finding, weigh
from bids_unet.inference.qc._infants import SMALLEST_INFANT_ML
from bids_unet.models._spec import ModelSpec

# The metrics that show a brain that is not what the model was made for.
_IDENTITY = ('atlas_fit', 'locator_fit', 'recognition', 'stretch')
_DAMAGE = tuple(name for name in SCAN_METRICS if name in LIMITS and name not in _IDENTITY)
_OF_TISSUES = ('atlas_fit', 'tissue_uncertainty')  # which say nothing of an infant's mask
_DARKER_AND_BRIGHTER = {
    'T1w': (('GM', 'WM'), ('CSF', 'WM')),
    'UNIT1': (('GM', 'WM'), ('CSF', 'WM')),
    'T2w': (('WM', 'GM'),),
    'FLAIR': (('WM', 'GM'),),
}
_REVERSED = 1.1
_FAR_OUT_OF_RANGE = 1.3
_SLIGHTLY_CUT = 0.02


def misfits(
    spec: ModelSpec, qc_metrics: Mapping[str, float], brain_ml: float, is_infant: bool = False
) -> list[Finding]:
    smallest, largest = spec.brain_volume_ml
    smallest = SMALLEST_INFANT_ML if is_infant else smallest
    excess = max(smallest * (1 - qc_metrics['beyond_view']) / brain_ml, brain_ml / largest)
    volume = Finding(
        REVIEW + math.log(excess, _FAR_OUT_OF_RANGE),
        f'The brain measures {brain_ml:.4g} ml, outside the {smallest:g} to {largest:g} ml '
        f'expected of {spec.species}. Check the mask, the species and the voxel sizes.',
    )
    return [volume, *_weigh(_IDENTITY, qc_metrics, is_infant)]


def damage(qc_metrics: Mapping[str, float], is_infant: bool = False) -> list[Finding]:
    return _weigh(_DAMAGE, qc_metrics, is_infant)


def _weigh(names: Sequence[str], qc_metrics: Mapping[str, float], is_infant: bool) -> list[Finding]:
    return weigh([name for name in names if not (is_infant and name in _OF_TISSUES)], qc_metrics)


def another_contrast(levels: Mapping[str, float], contrast: str) -> list[str]:
    for darker, brighter in _DARKER_AND_BRIGHTER.get(contrast, ()):
        if levels.get(darker, 0) > _REVERSED * levels.get(brighter, np.inf):
            return [
                f'{darker} is brighter than {brighter}, which is not how a {contrast} scan looks. '
                'Check the contrast that the name or the options give.'
            ]
    return []


def caveats(spec: ModelSpec, qc_metrics: Mapping[str, float], thickness_mm: float) -> list[str]:
    """Say what makes volumes unreliable even where the labels are as good as they can be."""
    texts = []
    if _SLIGHTLY_CUT < (share := qc_metrics['beyond_view']) < LIMITS['beyond_view'].review:
        texts.append(
            f'About {share:.0%} of the brain lies outside the field of view, so volumes are low.'
        )
    if thickness_mm > THICK_SLICE * spec.mm_per_unit:
        texts.append(
            f'Voxels of {thickness_mm:.2g} mm are coarse for this brain: the volumes of tissues '
            'and small regions are rough.'
        )
    return texts
