"""Let neighbouring voxels vote, since the segmenter classifies each one with its own noise."""

import numpy as np
import torch
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box

# Standard deviations, in atlas units.
_LABEL_BLUR = 0.6
_OUTLINE_BLUR = 1.5
_LARGEST_SHARE = 0.2  # that a voxel takes from one neighbour
_THICK = 2.0  # times the shortest side of a voxel


def smooth_within(probabilities: Array, mask: Array, spacing: Array) -> None:
    """Blur (class, voxel of the mask) in place. Each class keeps its total, and each voxel too."""
    inside = np.pad(mask[bounding_box(mask)], 1)
    places = np.flatnonzero(inside)
    own = np.arange(len(places), dtype=np.int32)
    numbers = np.full(inside.size, -1, np.int32)
    numbers[places] = own
    steps = (inside.shape[1] * inside.shape[2], inside.shape[2], 1)
    for step, side in zip(steps, spacing, strict=True):
        share = min((_LABEL_BLUR / side) ** 2 / 2, _LARGEST_SHARE)
        found = (numbers[places - step], numbers[places + step])
        before, after = (torch.from_numpy(np.where(one < 0, own, one)) for one in found)
        for row in torch.from_numpy(probabilities):
            around = row.index_select(0, before).add_(row.index_select(0, after))
            row.mul_(1 - 2 * share).add_(around, alpha=share)


def above_in_slices(brain_map: Array, spacing: Array, threshold: float) -> Array:
    """Threshold a map after blurring it within each slice.

    Thick slices cut the skull at a slant, so their outline is ragged unless it is blurred.
    """
    is_fine = spacing < min(_OUTLINE_BLUR, spacing.max() / _THICK)
    if is_fine.sum() < 2:
        return brain_map > threshold
    blurred = ndimage.gaussian_filter(brain_map, is_fine * _OUTLINE_BLUR / spacing, mode='nearest')
    return np.asarray(blurred > threshold)
