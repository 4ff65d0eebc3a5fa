"""Where masks go wrong, averaged over the scans in a template's space."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import numpy as np
from scipy import ndimage

from bids_unet.evaluation._label_image import Segmented
from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import ROTATIONS, Array, Grid
from bids_unet.image._registration import Alignment, register
from bids_unet.models._atlas import NOMINAL_VOLUME, tissue_maps
from bids_unet.models._store import load_model

# In atlas units.
_SPACING = 1.5
_MARGIN = 16.0
_COARSE = 4.0
_T1_LIKE = (1, 0.65, 0.65, 0.8, 0.25)  # the five tissues
_CLEARLY_BETTER = 0.01


@dataclass
class Template:
    name: str
    brain: Array  # from 0 to 1, with RAS axes
    grid: Grid  # in millimetres
    picture: Array

    @classmethod
    def of_model(cls, folder: Path) -> Self:
        model = load_model(folder)
        low, high = model.atlas.grid.bounds()
        grid = Grid.around(low - _MARGIN, high + _MARGIN, _SPACING)
        tissues = tissue_maps(model.atlas.probabilities, model.spec.structures)
        tissues = geometry.resample(tissues, model.atlas.grid, grid)
        grid = grid.moved(geometry.make_affine(np.eye(3) * model.spec.mm_per_unit))
        picture = np.tensordot(_T1_LIKE, tissues, 1).astype(np.float32)
        return cls(f'the atlas of the model {model.spec.name}', tissues.sum(0), grid, picture)

    def align(self, mask: Segmented, turn: Array | None) -> Alignment:
        """Register this template to a mask. `turn` is the head's pose, if it is known."""
        centre, unit = _centre_and_unit(self.brain, self.grid)
        to_units = geometry.make_affine(np.eye(3) / unit, -centre / unit)
        target, target_grid = geometry.shrink(self.brain, self.grid.moved(to_units), _COARSE)
        own_centre, own_unit = _centre_and_unit(mask.values, mask.grid)
        moving, grid = geometry.shrink(mask.values, mask.grid, _COARSE * own_unit)
        moving = np.pad(moving.astype(np.float32), 2)
        seen = np.pad(np.ones(grid.shape, bool), 2)
        grid = Grid(moving.shape, grid.affine @ geometry.make_affine(np.eye(3), -2))
        points = target_grid.points()[target > 0.5] * own_unit

        def overlap(turn: Array) -> float:
            turned = grid.voxels_of(points @ turn.T + own_centre)
            return float(geometry.sample_linear(moving, turned).mean())

        def solve(turn: Array) -> Alignment:
            return register(moving[None], grid, target[None], target_grid, None, seen, turn)

        best = solve(ROTATIONS[0] if turn is None else turn)
        # Animal scans often have wrong headers.
        for other in sorted(ROTATIONS, key=overlap)[-2:] if turn is None else ():
            if overlap(other) > overlap(ROTATIONS[0]):
                rival = solve(other)
                best = rival if rival.fit > best.fit + _CLEARLY_BETTER else best
        return Alignment(best.from_atlas @ to_units, best.fit)


@dataclass
class ErrorMaps:
    """One method's errors, summed in a template's space."""

    template: Template
    scans: int = 0
    # False positives, false negatives, and how many scans cover each voxel.
    _sums: Array = field(init=False)

    def __post_init__(self) -> None:
        self._sums = np.zeros((3, *self.template.grid.shape), np.float32)

    def add(self, reference: Segmented, prediction: Segmented, alignment: Alignment) -> None:
        truth, guess = reference.values > 0, prediction.values > 0
        parts = np.stack([guess & ~truth, truth & ~guess, np.ones_like(truth)])
        grid = self.template.grid.moved(alignment.from_atlas)
        self._sums += geometry.resample(parts, reference.grid, grid)
        self.scans += 1

    def rates(self) -> dict[str, Array]:
        positive, negative = (self._sums[:2] / np.maximum(self._sums[2], 0.5)).clip(0, 1)
        return {'false_positive': positive, 'false_negative': negative}


def _centre_and_unit(brain: Array, grid: Grid) -> tuple[Array, float]:
    centre = geometry.transform(grid.affine, np.array(ndimage.center_of_mass(brain)))
    return centre, float(brain.sum() * grid.voxel_volume / NOMINAL_VOLUME) ** (1 / 3)
