"""Ask the other species' models about a scan that does not suit its own."""

import math
from contextlib import suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._header import GeometryOverrides, plausible_scales
from bids_unet.inference.steps._locate import SURE, locate
from bids_unet.models._select import choose_model, shipped_specs
from bids_unet.models._species import binomial, common_name
from bids_unet.models._store import Model, load_model

_CONVINCING = 0.6
# A brain that is cut by the field of view is smaller than any whole one.
_PARTIAL = 0.8
# A species that needs the voxel sizes changed is the less likely.
_RESCALED = 0.9
# The dog's model is sure of a macaque too, but its atlas fits less well.
_OWN_FIT = 0.95
# Of the field of view, in atlas units. Searching a wider one takes too long for a hint.
_USUAL_WIDTH = 230.0
_WIDEST = 450.0


def suggest_species(
    scan: Scan, model: Model, contrast: str, overrides: GeometryOverrides, own_confidence: float
) -> list[str]:
    """Name the species whose model is surest of a brain of its own size, if any is."""
    scan = overrides.apply(scan)
    best, sentences = max(_CONVINCING, own_confidence), []
    for folder in _rivals(scan, binomial(model.spec.species), contrast, overrides):
        rival = load_model(folder, str(model.device))
        if not (localisation := locate(scan, rival, overrides)):
            continue
        smallest, largest = rival.spec.brain_volume_ml
        volume = localisation.estimate.brain_ml
        confidence = localisation.confidence * (1 if localisation.scan is scan else _RESCALED)
        if _PARTIAL * smallest <= volume <= largest and confidence > best:
            best, name = confidence, common_name(rival.spec.species)
            sentences = [
                f'The scan looks like a {name} ({rival.spec.species}), with a brain of '
                f'{volume:.4g} ml. If it is, give the species as {name}.'
            ]
            if confidence > SURE and localisation.alignment.fit > _OWN_FIT:
                break
    return sentences


def _rivals(scan: Scan, species: str, contrast: str, overrides: GeometryOverrides) -> list[Path]:
    """List the other species' models, first those that the field of view suits best."""
    ranked = []
    for other in {spec.species for spec in shipped_specs().values()} - {species}:
        with suppress(BidsUnetError):  # no model takes that contrast
            folder = choose_model(other, contrast, None).folder
            unit = shipped_specs()[folder].mm_per_unit
            for scaled in plausible_scales(scan, unit, overrides)[:1]:
                width = (scaled.grid.spacing * scaled.grid.shape).max() / unit
                if width <= _WIDEST:
                    oddness = abs(math.log(width / _USUAL_WIDTH))
                    ranked.append((scaled is not scan, oddness, folder))
    return [folder for *_, folder in sorted(ranked)]
