"""Find a template's true size, which way up it is, and the shipped model that knows it best."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import ROTATIONS, Array
from bids_unet.image._orientation import as_text, axis_codes, voxel_sizes
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._header import (
    GeometryOverrides,
    is_mere_tilt,
    plausible_scales,
    upright_linear,
)
from bids_unet.inference.steps._locate import Localisation, _Finder
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.models._catalogue import find_model, read_spec
from bids_unet.models._species import typical_brain_ml
from bids_unet.models._store import load_model
from bids_unet.training.inspection._remarks import Remarks

# Each errs on other brains in its own way: the rat upside down, the macaque back to front.
_JUDGES = ('macaque', 'rat')
_LEAD = 1.1  # of the best orientation's score, over the header's or the next
_LEAST_CONFIDENCE = 0.5
_SIZE_PENALTY = 0.02  # off a model's confidence, by the log of the ratio of the brains' volumes
_USUAL_SIZE = 6.0  # a brain is within this factor of its species' volume, even an infant's
_BRAINS_ML = (0.003, 3000.0)  # from a zebrafish's to beyond a human's
# A brain that matches a model so closely is not also so many times larger.
_KIN_FIT, _KIN_SIZE = 0.95, 200.0


class Sighting(NamedTuple):
    model: str
    localisation: Localisation


class Specimen(NamedTuple):
    scan: Scan  # stripped, if its outline is known
    brain_ml: float | None  # by its header
    typical_ml: float | None  # of its species

    @classmethod
    def of(cls, scan: Scan, brain: Array | None, species: str, scale: float | None) -> 'Specimen':
        typical = typical_brain_ml(species)
        if brain is not None:
            volume = np.count_nonzero(brain) * scan.grid.voxel_volume / 1000
            return cls(replace(scan, voxels=scan.voxels * brain), volume, typical)
        if not typical:
            return cls(scan, None, None)
        if not scale:
            fitting = plausible_scales(scan, _unit(typical), GeometryOverrides())
            scale = np.cbrt((fitting or [scan])[0].grid.voxel_volume / scan.grid.voxel_volume)
        return cls(scan, float(typical / scale**3), typical)

    def finder(self, name: str) -> _Finder:
        """Show it to a model, at the size of that model's brain."""
        model = load_model(find_model(name))
        scale = model.spec.mm_per_unit / _unit(self.brain_ml) if self.brain_ml else 1
        return _Finder(self.scan.with_linear(self.scan.linear * scale), model)


def find_pose(
    specimen: Specimen, models: Sequence[str], is_kin: bool, may_turn: bool, remarks: Remarks
) -> tuple[Sighting | None, str]:
    """Return the surest of `models`, if any sees a brain, and the template's orientation.

    `is_kin` says that the one model is of the template's own species.
    """
    turn, is_clear = ROTATIONS[0], True
    if may_turn:
        turn, is_clear = _likeliest_turn(specimen, {*models, _JUDGES[0]} if is_kin else _JUDGES)
    found = [Sighting(n, seen) for n in models if (seen := specimen.finder(n).refine(turn))]
    best = max(found, key=lambda one: _merit(one, specimen.typical_ml), default=None)
    stated = axis_codes(specimen.scan.linear)
    if not best or best.localisation.confidence < _LEAST_CONFIDENCE:
        remarks.warnings.append(
            'No model recognises an upright brain in the template, so its labels could not be '
            f'checked, and its axes were taken as {stated}. Check both in samples.png.'
        )
        return None, stated
    if not may_turn:
        return best, stated
    linear, notes = upright_linear(specimen.scan, best.localisation.alignment.rotation)
    remarks.notes += notes
    if not is_clear:
        remarks.warnings.append(
            f"The template's axes were taken as {axis_codes(linear)}, but another orientation fits "
            'nearly as well. Check the pictures in check.html, and give --orientation if need be.'
        )
    return best, axis_codes(linear)


def find_scale(
    specimen: Specimen,
    species: str,
    given: float | None,
    sighting: Sighting | None,
    remarks: Remarks,
) -> float:
    """Return the true voxel size over the header's: the one given, or a power of ten."""
    ml, typical = specimen.brain_ml, specimen.typical_ml
    if ml is None:
        return given or 1.0
    if given:
        scale = given
    elif typical:
        scale = 10.0 ** round(math.log10(typical / ml) / 3)
    elif sighting and _is_enlarged_kin(ml, sighting):
        scale = 10.0 ** round(math.log10(size_of(sighting.model) / ml) / 3)
    else:
        fitting = (s for s in (1, 0.1, 0.01, 0.001) if ml * s**3 < _BRAINS_ML[1])
        scale = 1000.0 if ml < _BRAINS_ML[0] / 1000 else next(fitting, 1.0)
    if scale != 1:
        sizes = as_text(voxel_sizes(specimen.scan.linear) * scale)
        remarks.notes.append(f'Voxels were taken as {sizes}: {scale:g} times what the header says.')
    ml *= scale**3
    if typical and not 1 / _USUAL_SIZE < ml / typical < _USUAL_SIZE:
        remarks.warnings.append(
            f'The brain measures {ml:.3g} ml, where that of {species} has about {typical:g}. '
            'Check the species, or give --voxel-scale.'
        )
    elif not typical and not given:
        remarks.notes.append(
            f'The brain measures {ml:.3g} ml. The usual size for {species} is not known, so give '
            '--voxel-scale if that is wrong.'
        )
    return scale


def size_of(model: str) -> float:
    return math.sqrt(math.prod(read_spec(find_model(model)).brain_volume_ml))


def unknown_size(image: Path, species: str) -> BidsUnetError:
    return BidsUnetError(
        f'{image}: nothing outlines its whole brain, and the brain size of {species} is not '
        'known. Give --template-mask, or name a model of that size with --label-with.'
    )


def _likeliest_turn(specimen: Specimen, judges: Collection[str]) -> tuple[Array, bool]:
    """Return the turn in which the judges see the most upright brain, and whether it is clear."""
    finders = [specimen.finder(name) for name in sorted(judges)]
    scores = np.sum([finder.score_orientations() for finder in finders], 0).tolist()
    best = int(np.argmax(scores))
    if scores[best] <= _LEAD * scores[0]:
        best = 0
    turn = ROTATIONS[best]
    rivals = (
        s for s, other in zip(scores, ROTATIONS, strict=True) if not is_mere_tilt(turn.T @ other)
    )
    return turn, scores[best] > _LEAD * max(rivals)


def _merit(sighting: Sighting, typical_ml: float | None) -> float:
    """Prefer a model of a brain of like size, as large brains are folded and small ones not."""
    gap = abs(math.log(typical_ml / size_of(sighting.model))) if typical_ml else 0
    return sighting.localisation.confidence - _SIZE_PENALTY * gap


def _is_enlarged_kin(ml: float, sighting: Sighting) -> bool:
    is_kin = sighting.localisation.alignment.fit > _KIN_FIT
    return is_kin and ml > _KIN_SIZE * size_of(sighting.model)


def _unit(brain_ml: float) -> float:
    return float(np.cbrt(1000 * brain_ml / NOMINAL_VOLUME))
