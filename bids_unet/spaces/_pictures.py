"""Put a registered scan and its target on one upright grid, to be drawn."""

import numpy as np

from bids_unet.image._geometry import Array, Grid, bounding_box, sample_on_grid
from bids_unet.reports._space_figures import Pair
from bids_unet.spaces._registration import Registration
from bids_unet.spaces._resample import resample_through

_SPACING, _MARGIN = 1.25, 8.0  # atlas units


def side_by_side(registration: Registration) -> Pair:
    scan, target, grid = registration._scan, registration._target, _upright_grid(registration)
    (fixed,), (labels,) = resample_through(
        np.asarray, grid, target.world_grid, [target.image], [target.labels]
    )
    (moved,), _ = resample_through(registration._warp.to_scan, grid, scan.world_grid, [scan.image])
    return Pair(fixed, moved, labels, grid.spacing)


def local_jacobian(registration: Registration) -> Array | None:
    """Return the Jacobian without its affine part, on that grid. None if it has no other part."""
    if not (field := registration._warp.forward):
        return None
    return 1 + sample_on_grid(field.jacobian() - 1, field.grid, _upright_grid(registration))


def _upright_grid(registration: Registration) -> Grid:
    target = registration._target
    brain = target.grid.cropped(bounding_box(target.mask))
    low, high = brain.moved(np.linalg.inv(target.from_atlas)).bounds()
    grid = Grid.around(low - _MARGIN, high + _MARGIN, _SPACING)
    return grid.moved(target.to_world @ target.from_atlas)
