"""A coarse segmentation, from which the pose and the bias field are measured."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import ROTATIONS, Array, Grid, fill_holes, largest_component
from bids_unet.image._registration import Alignment, register
from bids_unet.image._scan import Scan
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._store import Model

_STRIPPED = 0.7  # the share of the brain's surroundings that is blank in such a scan
_LARGE_PART = 0.02  # of the brain


@dataclass(frozen=True)
class Estimate:
    probabilities: Array  # (class, x, y, z)
    image: Array  # the uncorrected scan
    grid: Grid  # in the scan's space
    seen: Array  # which voxels are in the scan's field of view

    @classmethod
    def within(cls, scan: Scan, probabilities: Array, image: Array, grid: Grid) -> 'Estimate':
        """Keep the largest piece of brain that the scan covers: training scores nothing beyond."""
        seen = scan.covers(grid)
        brain = largest_component((probabilities[0] < 0.5) & seen)
        kept = ndimage.binary_dilation(brain, iterations=2) & seen
        probabilities = probabilities * kept
        probabilities[0][~kept] = 1
        return cls(probabilities, image, grid, seen)

    def without_removed_parts(self) -> 'Estimate':
        """Count as unseen any large part that was stripped away with the head, as a cerebellum."""
        brain, blank = self.probabilities[0] < 0.5, self.image == 0
        if not (brain & blank).sum() > _LARGE_PART * brain.sum():
            return self
        around = ndimage.binary_dilation(brain, iterations=3) & ~brain & self.seen
        bulk = ndimage.binary_opening(brain & blank, np.ones((3, 3, 3), bool))
        bulk = ndimage.binary_dilation(bulk, iterations=3, mask=blank)
        bulk &= ~fill_holes(brain & ~bulk)
        is_large = (bulk & brain).sum() > _LARGE_PART * brain.sum()
        if not (is_large and (blank & around).sum() > _STRIPPED * around.sum()):
            return self
        probabilities = self.probabilities * ~bulk
        probabilities[0][bulk] = 1
        return replace(self, probabilities=probabilities, seen=self.seen & ~bulk)

    @property
    def brain_ml(self) -> float:
        return np.count_nonzero(self.probabilities[0] < 0.5) * self.grid.voxel_volume / 1000

    def align(
        self, model: Model, start: Alignment | None = None, turn: Array = ROTATIONS[0]
    ) -> Alignment:
        return register(
            tissue_maps(self.probabilities, model.spec.structures),
            self.grid,
            model.atlas_tissues,
            model.atlas.grid,
            None if start is None else start.from_atlas,
            self.seen,
            turn,
        )
