"""Change a finished mask, as the options of SynthStrip do."""

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box, fill_holes, largest_component
from bids_unet.models._atlas import NOMINAL_VOLUME

_VENTRICLE_DEPTH = 12.0  # in atlas units; fluid that lies deeper is not at the border


def without_outer_csf(mask: Array, is_csf: Array, spacing: Array) -> Array:
    box, result = bounding_box(mask, 1), np.zeros_like(mask)
    unit = (mask.sum() * spacing.prod() / NOMINAL_VOLUME) ** (1 / 3)
    is_deep = ndimage.distance_transform_edt(mask[box], spacing) > _VENTRICLE_DEPTH * unit
    result[box] = fill_holes(largest_component(mask[box] & ~is_csf[box] | is_deep))
    return result


def grown(mask: Array, millimetres: float, spacing: Array) -> Array:
    """Grow a mask by a distance from the faces of its voxels. A negative one shrinks it."""
    if not millimetres or not mask.any():
        return mask
    reach = abs(millimetres) + spacing.min() / 2
    box, result = bounding_box(mask, np.ceil(reach / spacing)), np.zeros_like(mask)
    if millimetres > 0:
        result[box] = ndimage.distance_transform_edt(~mask[box], spacing) < reach
    else:
        result[box] = ndimage.distance_transform_edt(mask[box], spacing) >= reach
    return result


def signed_distance(mask: Array, spacing: Array, at_surface: float) -> Array:
    """Return millimetres from the mask's surface, falling inwards, plus `at_surface`.

    The values below `at_surface + d` are the voxels of `grown(mask, d)`.
    """
    box, half = bounding_box(mask, 1), spacing.min() / 2
    distance = (ndimage.distance_transform_edt(~mask, spacing) - half + at_surface).astype('f4')
    inner = (at_surface + half - ndimage.distance_transform_edt(mask[box], spacing)).astype('f4')
    # A voxel exactly at the border stays in a shrunken mask.
    np.copyto(distance[box], np.nextafter(inner, -np.inf), where=mask[box])
    return np.asarray(distance)
