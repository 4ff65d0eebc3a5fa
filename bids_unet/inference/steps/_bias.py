"""A smooth gain that evens out the scan and sets its reference structure to 1."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from bids_unet.image._geometry import Array, Grid, resize
from bids_unet.inference.steps._coarse import Estimate
from bids_unet.models._labels import Structures

_DEGREE = 4
_TERMS = np.array([t for t in product(range(_DEGREE + 1), repeat=3) if 0 < sum(t) <= _DEGREE])
_CONFIDENT = 0.8
_MIN_POINTS = 50
_MAX_POINTS = 30_000
_RIDGE = 2e-4
_OUTLIER = 0.1  # a log ratio
_LATTICE = (24, 24, 24)


@dataclass(frozen=True)
class BiasField:
    coefficients: Array
    log_reference: float
    low: Array  # the box on which the polynomial was fitted
    high: Array
    limits: tuple[float, float]

    @classmethod
    def flat(cls) -> 'BiasField':
        """Make one that changes nothing, for a scan without tissue to measure on."""
        return cls(np.zeros(len(_TERMS)), 0.0, -np.ones(3), np.ones(3), (0.0, 0.0))

    def correct(self, image: Array, grid: Grid) -> Array:
        lattice = np.moveaxis(resize(np.moveaxis(grid.corners(), -1, 0), _LATTICE), 0, -1)
        field = _basis(lattice.reshape(-1, 3), self.low, self.high) @ self.coefficients
        # A polynomial runs wild away from the tissue that it was fitted on.
        gain = np.exp(-field.clip(*self.limits) - self.log_reference)
        return np.asarray(image * resize(gain.reshape(_LATTICE), grid.shape))

    def coil_gain(self, grid: Grid, brain: Array) -> Array:
        """Return the field that `correct` divides by, scaled to a median of 1 in `brain`."""
        gain = 1 / self.correct(np.ones(1, np.float32), grid)
        return np.asarray(gain / np.median(gain[brain]))


def fit_bias(estimate: Estimate, structures: Structures) -> BiasField | None:
    """Robustly fit log intensity = structure's mean + polynomial. None without enough tissue."""
    uniform = [index for index, s in enumerate(structures.values(), 1) if s.uniform]
    members = (estimate.probabilities[uniform] > _CONFIDENT) & (estimate.image > 0)
    if members[0].sum() < _MIN_POINTS:
        return None
    where = members.any(0)
    every = slice(None, None, 1 + int(where.sum()) // _MAX_POINTS)
    points = estimate.grid.points()[where][every]
    values = np.log(estimate.image[where][every]).astype(float)
    members = members[:, where][:, every]
    low, high = points.min(0) - 1, points.max(0) + 1
    basis = _basis(points, low, high)
    design = np.concatenate([members.T, basis], 1)
    stiffness = np.concatenate([np.full(len(uniform), 1e-9), _RIDGE * _TERMS.sum(1) ** 2])

    weights = np.ones(len(values))
    for _ in range(4):
        weighted = design.T * weights / weights.sum()
        solution = np.linalg.solve(weighted @ design + np.diag(stiffness), weighted @ values)
        weights = 1 / (1 + np.square((values - design @ solution) / _OUTLIER))
    coefficients = solution[len(uniform) :]
    field = basis @ coefficients
    reference = float(np.median((values - field)[members[0]]))
    return BiasField(coefficients, reference, low, high, (field.min() - 0.1, field.max() + 0.1))


def _basis(points: Array, low: Array, high: Array) -> Array:
    scaled = (2 * (points - low) / (high - low) - 1).clip(-1.1, 1.1)
    x, y, z = (legvander(scaled[:, axis], _DEGREE)[:, _TERMS[:, axis]] for axis in range(3))
    return np.asarray(x * y * z)
