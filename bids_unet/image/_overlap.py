"""Measure the overlap of two masks or label images."""

import numpy as np

from bids_unet.image._geometry import Array


def dice(first: Array, second: Array, if_empty: float = 0.0) -> float:
    """Return Dice's coefficient, pooled over all labels but 0."""
    total = np.count_nonzero(first) + np.count_nonzero(second)
    shared = np.count_nonzero((first == second) & (first > 0))
    return float(2 * shared / total) if total else if_empty
