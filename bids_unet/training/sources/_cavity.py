"""Find the inside of the skull in a whole-head label map."""

import numpy as np
from scipy import ndimage

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.training.recipe._schema import Recipe

_THINNEST = 4.0  # in atlas units: thinner spurs follow nerves and veins out of the skull
_SMOOTHING = 1.5


def cranial_cavity(head: Array, brain: Array, spacing: Array, recipe: Recipe) -> Array:
    """Return the brain with the recipe's `intracranial_materials`, without the spinal canal."""
    inside = brain | np.isin(recipe.material_names, recipe.intracranial_materials)[head]
    inside[..., : geometry.bounding_box(brain)[2].start] = False
    share = geometry.block_mean(inside, 2)
    solid = geometry.fill_holes(ndimage.binary_closing(share > 0.5) | (share > 0.5))
    core = geometry.largest_component(
        ndimage.distance_transform_edt(solid, 2 * spacing) > _THINNEST
    )
    is_near = ndimage.distance_transform_edt(~core, 2 * spacing) <= 1.5 * _THINNEST
    share = np.maximum(share, ndimage.binary_erosion(solid)) * is_near
    share = ndimage.gaussian_filter(share, _SMOOTHING / (2 * spacing))
    grid = Grid(brain.shape, np.eye(4))
    return np.asarray(brain | (geometry.sample_on_grid(share, grid.coarsened(2), grid) > 0.5))
