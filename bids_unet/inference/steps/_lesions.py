"""Yeh's lesion mode: a lesion is what a network trained with cropping leaves unlabelled."""

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box, fill_holes
from bids_unet.inference.steps._segmenter import AlignedScan
from bids_unet.models._store import Model

# The network also doubts the brain's edge and blurred cortex, so a lesion needs a large core of
# which it is sure. Lengths are in atlas units.
_SURE = 0.85
_BLUR = 1.5
_EDGE = 4.0
_SMALLEST_CORE = 3000.0


def find_lesions(aligned: AlignedScan, mask: Array, model: Model) -> Array:
    """Outline the large patches of the brain that the lesion model leaves unlabelled.

    `model` must share its atlas space with the model that made `aligned` and `mask`.
    """
    scan, unit = aligned.scan, aligned.alignment.scale
    prediction = AlignedScan(scan, model, aligned.alignment, aligned.bias).predict(mask)
    box, spacing = bounding_box(mask, 1), scan.grid.spacing / unit
    unlabelled = np.zeros(mask[box].shape, np.float32)
    unlabelled[mask[box]] = prediction.probabilities[0]
    depth = ndimage.distance_transform_edt(mask[box], spacing)

    is_sure = ndimage.gaussian_filter(unlabelled, _BLUR / spacing) > _SURE
    cores, _ = ndimage.label(is_sure & (depth > _EDGE))
    is_large = np.bincount(cores.ravel()) * spacing.prod() >= _SMALLEST_CORE
    is_large[0] = False
    lesions = np.zeros_like(mask)
    if is_large.any():
        reach = ndimage.distance_transform_edt(~is_large[cores], spacing)
        lesions[box] = fill_holes((unlabelled > 0.5) & (reach <= 1.5 * _EDGE)) & mask[box]
    return lesions
