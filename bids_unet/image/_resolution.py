"""Measure how much detail an image holds along each axis, whatever its voxel size."""

import numpy as np

from bids_unet.image._geometry import Array, Box

_FEWEST_SLICES = 6
_MOST_SLICES = 96
_COPIED = 1e-3  # of the mean step between slices, below which one only repeats the last
# Sharp images stay below the first. Thick slices exceed the other axes by the second.
_SMOOTH, _UNEVEN = 2.8, 2.0


def detail_lengths(voxels: Array, brain: Box) -> Array:
    """Measure, for each axis, over how many voxels the slope of the intensity stays the same.

    It is 1 to 2 as acquired, and about the ratio of the spacings after interpolation.
    """
    middle = []
    for side in brain:
        length = side.stop - side.start
        kept = min(max(length // 2, min(length, _FEWEST_SLICES)), _MOST_SLICES)
        middle.append(slice(start := side.start + (length - kept) // 2, start + kept))
    block = voxels[tuple(middle)].astype(float)
    return np.array([_detail_length(np.moveaxis(block, axis, 0)) for axis in range(3)])


def resampled_axis(lengths: Array) -> int | None:
    """Return the axis along which thick slices were resampled to thin ones, if there is one."""
    axis = int(lengths.argmax())
    return axis if lengths[axis] > max(_SMOOTH, _UNEVEN * float(np.median(lengths))) else None


def _detail_length(slices: Array) -> float:
    if len(slices) < _FEWEST_SLICES:
        return 1.0
    slopes = np.diff(slices, axis=0)
    steps = np.square(slopes).mean((1, 2))
    if not (bends := np.square(np.diff(slopes, axis=0)).mean()):
        return 1.0
    # Nearest-neighbour resampling repeats slices instead.
    repeats = 1 / np.mean(steps > _COPIED * steps.mean())
    return float(max(2 * steps.mean() / bends, repeats if repeats > 1.5 else 0))
