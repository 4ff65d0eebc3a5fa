"""The probabilistic atlas.

Atlas space is RAS, with its origin at the template brain's centroid. It is scaled so that this
brain has `NOMINAL_VOLUME`: one unit is about a millimetre in a human, and the same share of the
brain in any other species.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch

from bids_unet.image._geometry import Array, Grid, sample_linear
from bids_unet.image._interpolation import interpolate_along
from bids_unet.models._labels import FIVE_TISSUES, Structures, tissue_codes

NOMINAL_VOLUME = 1.45e6
_MIDLINE_WIDTH = 6.0


@dataclass(frozen=True)
class Atlas:
    probabilities: Array  # (class, x, y, z), the background first
    grid: Grid

    @cached_property
    def _foreground(self) -> Array:
        return np.ascontiguousarray(self.probabilities[1:])

    def prior(self, points: Array) -> Array:
        """Sample each class's probability at `points`, then the side: -1 left, 1 right."""
        foreground = sample_linear(self._foreground, self.grid.voxels_of(points))
        background = (1 - foreground.sum(0)).clip(0)
        side = np.tanh(points[..., 0] / _MIDLINE_WIDTH)
        return np.concatenate([background[None], foreground, side[None]])

    def prior_on(self, grid: Grid) -> Array:
        """Sample `prior` on a grid that is not turned, with the channels last in memory."""
        key = grid.shape, grid.affine.tobytes()
        if key not in self._priors:
            onto = grid.moved(np.linalg.inv(self.grid.affine)).affine
            rows = torch.zeros(*self.grid.shape, len(self.probabilities) + 1)
            rows[..., :-1] = torch.from_numpy(self.probabilities).movedim(0, -1)
            rows[..., 0] = torch.from_numpy(1 - self._foreground.sum(0)).clamp(min=0)
            # Cropping waits for the end, as what it leaves is slow to interpolate.
            places = [onto[a, 3] + onto[a, a] * torch.arange(n) for a, n in enumerate(grid.shape)]
            for axis in np.argsort(np.subtract(self.grid.shape, grid.shape)).tolist():
                rows = interpolate_along(rows, axis, places[axis])
            rows = rows.contiguous()
            across = grid.affine[0, 3] + grid.affine[0, 0] * torch.arange(grid.shape[0])
            rows[..., -1] = (across / _MIDLINE_WIDTH).tanh()[:, None, None]
            self._priors[key] = rows.movedim(-1, 0).numpy()
        return self._priors[key]

    @cached_property
    def _priors(self) -> dict[object, Array]:
        return {}


def tissue_maps(probabilities: Array, structures: Structures) -> Array:
    """Add the classes (first axis) up into the five tissues."""
    codes = np.array(tissue_codes(structures))
    members = np.equal.outer([label.code for label in FIVE_TISSUES], codes).astype(np.float32)
    maps = members @ probabilities.reshape(len(codes), -1)
    return np.asarray(maps).reshape(len(members), *probabilities.shape[1:])
