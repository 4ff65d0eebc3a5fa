"""Ask the other species' models about a scan that does not suit its own."""

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.image._scan import Scan
from bids_unet.inference.qc._acquisition import STRETCHED
from bids_unet.inference.qc._expected_dice import estimator
from bids_unet.inference.qc._metrics import measure_qc_metrics
from bids_unet.inference.steps._align import align_from
from bids_unet.inference.steps._header import GeometryOverrides, plausible_scales
from bids_unet.inference.steps._labelling import outline
from bids_unet.inference.steps._locate import SURE, Localisation, locate_whole_brain
from bids_unet.models._select import choose_model, shipped_specs
from bids_unet.models._species import binomial, common_name
from bids_unet.models._store import Model, cached_model

_CONVINCING = 0.7
_GOOD_DICE, _GOOD_FIT = 0.95, 0.97
# A brain that is cut by the field of view is smaller than any whole one.
_PARTIAL = 0.8
_ROUGHLY = 2.0
# A species that needs the voxel sizes changed is the less likely.
_RESCALED = 0.9
# The dog's model is sure of a macaque too, but its atlas fits less well.
_OWN_FIT = 0.95
# Of the field of view, in atlas units. Searching a wider one takes too long for a hint.
_USUAL_WIDTH = 230.0
_WIDEST = 450.0
_WIDEST_TURNED = 330.0  # for which every orientation is tried


def suggest_species(
    scan: Scan,
    model: Model,
    contrast: str,
    overrides: GeometryOverrides,
    own_confidence: float,
    brain_ml: float | None = None,
) -> list[str]:
    """Name the species whose model is surest of a brain of its own size, if its mask is good.

    With `brain_ml`, only those are asked whose brains have roughly that volume.
    """
    scan = overrides.apply(scan)
    best, sentences = max(_CONVINCING, own_confidence), []
    for folder, width in _rivals(scan, binomial(model.spec.species), contrast, overrides):
        smallest, largest = shipped_specs()[folder].brain_volume_ml
        if brain_ml and not smallest / _ROUGHLY < brain_ml < largest * _ROUGHLY:
            continue
        rival = cached_model(folder, str(model.device))
        asked = replace(overrides, orientation='header') if width > _WIDEST_TURNED else overrides
        if not (localisation := locate_whole_brain(scan, rival, asked)):
            continue
        volume = localisation.estimate.brain_ml
        confidence = localisation.confidence * (1 if localisation.scan is scan else _RESCALED)
        is_rival = _PARTIAL * smallest <= volume <= largest and confidence > best
        if is_rival and _does_well(rival, localisation):
            best, name = confidence, common_name(rival.spec.species)
            sentences = [
                f'The scan looks like a {name} ({rival.spec.species}), with a brain of '
                f'{volume:.4g} ml. If it is, give the species as {name}.'
            ]
            if confidence > SURE and localisation.alignment.fit > _OWN_FIT:
                break
    return sentences


def _does_well(model: Model, localisation: Localisation) -> bool:
    """Make the model's mask, and tell whether that is as good as on its own species."""
    found = align_from(localisation, model)
    if not found or not (labelling := outline(found.predict(mask_only=True))).mask.any():
        return False
    metrics = measure_qc_metrics(model, found, labelling)
    fits = metrics['stretch'] < STRETCHED and metrics['atlas_fit'] > _GOOD_FIT
    return fits and estimator('mask').dice(metrics) > _GOOD_DICE


def _rivals(
    scan: Scan, species: str, contrast: str, overrides: GeometryOverrides
) -> list[tuple[Path, float]]:
    """List the other species' models and the view's width in each one's units, the best first."""
    ranked = []
    for other in {spec.species for spec in shipped_specs().values()} - {species}:
        with suppress(BidsUnetError):  # no model takes that contrast
            folder = choose_model(other, contrast, None).folder
            unit = shipped_specs()[folder].mm_per_unit
            for scaled in plausible_scales(scan, unit, overrides)[:1]:
                width = (scaled.grid.spacing * scaled.grid.shape).max() / unit
                if width <= _WIDEST:
                    oddness = abs(math.log(width / _USUAL_WIDTH))
                    ranked.append((scaled is not scan, oddness, folder, width))
    return [(folder, width) for *_, folder, width in sorted(ranked)]
