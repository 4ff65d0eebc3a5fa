"""Prepare the head of a label map for painting."""

import numpy as np
from scipy import ndimage

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array
from bids_unet.training.recipe._schema import Recipe

_STRIDE = 4
_TIGHTENING_DEPTH = 10.0


def with_layers(materials: Array, recipe: Recipe, spacing: Array) -> Array:
    """Carve the recipe's layers out of the materials that hold them."""
    names, materials = recipe.material_names, materials.copy()
    for name, material in recipe.materials.items():
        if layer := material.layer:
            within = materials == names.index(layer.within)
            if not within.any():
                continue
            box = geometry.bounding_box(within, 1)
            against = np.isin(names, layer.against)[materials[box]]
            depth = max(round(layer.depth / spacing.mean()), 1)
            reached = ndimage.binary_dilation(against, iterations=depth, mask=within[box])
            materials[box][reached & within[box]] = names.index(name)
    return materials


def tightened(materials: Array, brain: Array, amount: float, spacing: Array) -> Array:
    """Pull the skull and scalp up to `amount` closer to the brain, as in a younger head."""
    coarse, step = brain[::_STRIDE, ::_STRIDE, ::_STRIDE], _STRIDE * spacing
    outside = ndimage.distance_transform_edt(~coarse, sampling=step)
    signed = outside - ndimage.distance_transform_edt(coarse, sampling=step)
    outward = np.array(np.gradient(ndimage.gaussian_filter(signed, 1), *step))
    outward /= np.maximum(np.linalg.norm(outward, axis=0), 0.5)
    # The fluid gap closes at once; the rest comes from thinning the skull.
    pull = amount * (0.2 + 0.8 * (outside / _TIGHTENING_DEPTH).clip(0, 1))
    voxels = geometry.resize(outward * pull / spacing[:, None, None, None], brain.shape)
    voxels += np.indices(brain.shape, np.float32)
    index, _ = geometry.nearest_index(brain.shape, np.moveaxis(voxels, 0, -1))
    return np.where(brain | brain.take(index), materials, materials.take(index))
