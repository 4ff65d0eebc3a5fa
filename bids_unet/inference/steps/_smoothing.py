"""Let neighbouring voxels vote, since the segmenter classifies each one with its own noise."""

import numpy as np
import torch
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box
from bids_unet.utils._threads import map_in_threads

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
    shares = np.minimum((_LABEL_BLUR / spacing) ** 2 / 2, _LARGEST_SHARE).tolist()

    def neighbours(step: int) -> list[torch.Tensor]:
        found = (numbers[places - step], numbers[places + step])
        return [torch.from_numpy(np.where(one < 0, own, one)) for one in found]

    def blur(values: Array) -> None:
        row = torch.from_numpy(values)
        for share, (before, after) in zip(shares, pairs, strict=True):
            around = row.index_select(0, before).add_(row.index_select(0, after))
            row.mul_(1 - 2 * share).add_(around, alpha=share)

    pairs = map_in_threads(neighbours, steps)
    map_in_threads(blur, probabilities)


def above_in_slices(brain_map: Array, spacing: Array, threshold: float) -> Array:
    """Threshold a map after blurring it within each slice.

    Thick slices cut the skull at a slant, so their outline is ragged unless it is blurred.
    """
    is_fine = spacing < min(_OUTLINE_BLUR, spacing.max() / _THICK)
    if is_fine.sum() < 2:
        return brain_map > threshold
    blurred = ndimage.gaussian_filter(brain_map, is_fine * _OUTLINE_BLUR / spacing, mode='nearest')
    return np.asarray(blurred > threshold)
