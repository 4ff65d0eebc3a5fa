"""Round probability maps, whose last digits are noise that does not compress.

They stay float32. Scaled integers would be cut to whole numbers by readers that ignore the scale,
and a result that is saved with a copy of their header would be quantised.
"""

import numpy as np

from bids_unet.image._geometry import Array

# A power of two, so that the rounded values and their sums are exact, and end in zero bytes.
STEPS = 256
# Finer, as a resampled map should stay what its transform makes of the scan's own.
RESAMPLED_STEPS = 1024


def round_maps(maps: Array, totals: Array | float = 1.0, steps: int = STEPS) -> Array:
    """Round maps (class, voxel) so that they still sum to `totals`.

    The likeliest class takes what the others leave. A voxel keeps its values if rounding would
    bring a rival level with that class, or a value to one half, where users set their thresholds.
    """
    is_best = maps == maps.max(0)
    others = np.where(is_best, 0, _rounded(maps, steps))
    best = totals - others.sum(0)
    rounded = np.where(is_best, best, others)
    is_close = (best <= others.max(0)) | (is_best.sum(0) > 1) | (rounded == 0.5).any(0)
    return np.where(is_close, maps, rounded)


def round_nested_maps(maps: Array, parents: Array, parent_maps: Array) -> Array:
    """Round maps so that they still add up to the rounded maps of their `parents`, a row each."""
    rounded = np.empty_like(maps)
    for parent, totals in enumerate(round_maps(parent_maps)):
        own = maps[parents == parent]
        sums = own.sum(0)
        shares = np.divide(own, sums, out=np.zeros_like(own), where=sums > 0)
        rounded[parents == parent] = round_maps(shares * totals, totals)
    return rounded


def round_volumes(volumes: list[Array]) -> list[Array]:
    """Round resampled maps, whose sum falls from 1 to 0 at the edge of the mask."""
    stack = np.array(volumes)
    inside = stack.any(0)
    maps = np.array([volume[inside] for volume in stack])
    totals = _rounded(maps.sum(0), RESAMPLED_STEPS)
    stack[:, inside] = round_maps(maps, totals, RESAMPLED_STEPS)
    return list(stack)


def _rounded(values: Array, steps: int) -> Array:
    return np.asarray(np.rint(values * steps) / steps)
