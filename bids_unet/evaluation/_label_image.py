"""A mask, label image or probability map of any tool, and how two of them are scored."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import ndimage

from bids_unet.evaluation._metrics import map_metrics, region_metrics
from bids_unet.image._geometry import Array, Grid

Suffix = Literal['mask', 'dseg', 'probseg']


@dataclass(frozen=True)
class Segmented:
    suffix: Suffix
    values: Array  # a probseg has a fourth axis
    grid: Grid  # in millimetres
    names: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # the first is the usual one
    has_table: bool = False  # if so, `names` has every label that the tool makes

    def is_on(self, grid: Grid) -> bool:
        tolerance = 1e-3 * grid.spacing.min()
        is_placed = np.allclose(self.grid.corners(), grid.corners(), 1e-6, 10 * tolerance)
        return self.grid.shape == grid.shape and is_placed

    def on(self, grid: Grid) -> Self:
        """Resample onto a grid by the headers: probabilities linearly, labels by the nearest."""
        if self.is_on(grid):
            return replace(self, grid=grid)
        to_own = np.linalg.inv(self.grid.affine) @ grid.affine
        order = int(self.suffix == 'probseg')
        volumes = [
            ndimage.affine_transform(one, to_own, 0, grid.shape, order=order, mode='grid-constant')
            for one in np.moveaxis(self.values.reshape(*self.grid.shape, -1), -1, 0)
        ]
        return replace(self, values=np.stack(volumes, -1) if order else volumes[0], grid=grid)

    def moved(self, affine: Array) -> Self:
        return replace(self, grid=self.grid.moved(affine))

    def volume_of(self, code: int) -> float:
        part = self.values[..., code - 1] if self.suffix == 'probseg' else self.values == code
        return float(part.sum(dtype=float)) * self.grid.voxel_volume

    def codes(self) -> list[int]:
        if self.suffix == 'dseg':
            return [code for code in np.unique(self.values).tolist() if code]
        return list(range(1, 1 + (self.values.shape[3] if self.suffix == 'probseg' else 1)))


class LabelScore(NamedTuple):
    code: int
    other_code: int
    name: str
    metrics: dict[str, float]
    volumes: tuple[float, float]  # of the reference and the prediction, in mm³


def score_labels(
    reference: Segmented, prediction: Segmented, brain: Array | None = None
) -> list[LabelScore]:
    """Score each label of a prediction against the reference.

    Both are on one grid. Probabilities are compared in `brain`, or where either is above 0.
    """
    scores = []
    for code, other_code in _match_labels(reference, prediction).items():
        if reference.suffix == 'probseg':
            one, other = reference.values[..., code - 1], prediction.values[..., other_code - 1]
            where = (one > 0) | (other > 0) if brain is None else brain
            metrics = map_metrics(one[where], other[where])
        else:
            one, other = reference.values == code, prediction.values == other_code
            metrics = region_metrics(one, other, reference.grid.affine[:3, :3])
        names = reference.names.get(code) or prediction.names.get(other_code) or ('',)
        volumes = reference.volume_of(code), prediction.volume_of(other_code)
        if metrics:
            scores.append(LabelScore(code, other_code, names[0], metrics, volumes))
    return scores


def in_codes_of(reference: Segmented, labels: Segmented) -> Segmented:
    values = np.zeros_like(labels.values)
    for code, own_code in _match_labels(reference, labels).items():
        values[labels.values == own_code] = code
    return replace(labels, values=values, names=reference.names)


def _match_labels(reference: Segmented, prediction: Segmented) -> dict[int, int]:
    """Match the codes, by name where both tables have it, as tools number tissues differently."""
    theirs = {_plain(name): code for code, names in prediction.names.items() for name in names}
    by_name = {
        code: theirs[_plain(name)]
        for code, names in reference.names.items()
        for name in reversed(names)
        if _plain(name) in theirs
    }
    matches = {}
    for code in sorted({*reference.codes(), *(reference.names if reference.has_table else ())}):
        is_made = code in prediction.names or not prediction.has_table
        if code in by_name or (is_made and code not in by_name.values()):
            matches[code] = by_name.get(code, code)
    return matches


def _plain(name: str) -> str:
    return re.sub(r'[\W_]', '', name.lower()).replace('grey', 'gray')
