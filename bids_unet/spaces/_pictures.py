"""Put a registered scan and its target on one upright grid, to be drawn."""

import numpy as np

from bids_unet.image._geometry import Grid, bounding_box
from bids_unet.reports._space_figures import Pair
from bids_unet.spaces._registration import Registration
from bids_unet.spaces._resample import resample_through

_SPACING, _MARGIN = 1.25, 8.0  # atlas units


def side_by_side(registration: Registration) -> Pair:
    scan, target = registration._scan, registration._target
    brain = target.grid.cropped(bounding_box(target.mask))
    low, high = brain.moved(np.linalg.inv(target.from_atlas)).bounds()
    grid = Grid.around(low - _MARGIN, high + _MARGIN, _SPACING).moved(
        target.to_world @ target.from_atlas
    )
    (fixed,), (labels,) = resample_through(
        np.asarray, grid, target.world_grid, [target.image], [target.labels]
    )
    (moved,), _ = resample_through(registration._warp.to_scan, grid, scan.world_grid, [scan.image])
    return Pair(fixed, moved, labels, grid.spacing)
