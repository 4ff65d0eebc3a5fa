"""Divide left from right along a fitted surface, where the two thalami touch."""

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array

# All in atlas units. The box holds the thalami and the septum between the ventricles.
_HALF_BOX = np.array([12.0, 36.0, 24.0])
_CELL = 6.0
_SMOOTHING = 9.0
# The network's own boundary wanders this far, so the atlas's plane is the better guess within it.
_NETWORK_ERROR = 1.5
_REACH = 3.0


def sides_by_midline(points: Array, on_right: Array) -> Array:
    """Return `on_right`, with the points of atlas space that lie near the midline decided by it.

    The midline is the atlas's plane, except where the network finds it pushed aside.
    """
    chosen = np.flatnonzero(np.abs(points[:, 0]) < _HALF_BOX[0])
    chosen = chosen[(np.abs(points[chosen]) < _HALF_BOX).all(1)]
    across = points[chosen, 0]
    shape = np.ceil(2 * _HALF_BOX[1:] / _CELL).astype(int)
    places = (points[chosen, 1:] + _HALF_BOX[1:]) / _CELL
    cells = np.ravel_multi_index(tuple(places.astype(int).T), shape, mode='clip')

    def smoothed(values: Array) -> Array:
        totals = np.bincount(cells, values, shape.prod()).reshape(shape)
        return np.asarray(ndimage.gaussian_filter(totals.astype(float), _SMOOTHING / _CELL))

    # The share of a row's points that the plane would put on the wrong side measures the shift.
    excess = smoothed((across > 0).astype(float) - on_right[chosen])
    shift = 2 * _HALF_BOX[0] * excess / np.maximum(smoothed(np.ones(len(chosen))), 1e-6)
    shift -= shift.clip(-_NETWORK_ERROR, _NETWORK_ERROR) * (np.abs(shift) < 2 * _NETWORK_ERROR)
    offsets = across - ndimage.map_coordinates(shift, places.T - 0.5, order=1, mode='nearest')
    is_near = np.abs(offsets) < _REACH
    sides = on_right.copy()
    sides[chosen[is_near]] = offsets[is_near] > 0
    return sides
