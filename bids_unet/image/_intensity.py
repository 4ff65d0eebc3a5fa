"""Measure the intensity scale of a scan, in training and in use."""

import numpy as np

from bids_unet.image._geometry import Array

_SAMPLES = 200_000


def thinned(voxels: Array) -> Array:
    """Return a lattice of the voxels that is enough for percentiles."""
    stride = max(round((voxels.size / _SAMPLES) ** (1 / 3)), 1)
    return voxels[::stride, ::stride, ::stride]


def foreground_level(image: Array) -> float:
    """Return the mean of the head, found without a mask, whatever the amount of air round it."""
    values = image[image > 0]
    if not values.size:
        return 1.0
    values = np.minimum(values, np.percentile(values, 99.9))
    level = float(values.mean())
    for _ in range(5):
        level = float(values[values >= 0.4 * level].mean())
    return level
