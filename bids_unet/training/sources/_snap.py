"""Move the outline of labels that fit their template's image only roughly."""

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array, Grid, fill_holes, largest_component
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.training.sources._label_layers import Canvas

# As shares of the brain's median intensity.
_BRAIN_LIKE = (0.8, 1.12)
_BONE_LIKE = 0.6


def snap_to_image(canvas: Canvas, image: Array, grid: Grid, reach: float) -> None:
    """Move an outline by up to `reach` atlas units, to take in brain and to leave out bone.

    This suits images in which the brain's tissues are much alike, as a rodent's are.
    """
    classes, recipe = canvas.classes, canvas.recipe
    brain = classes > 0
    tissue = brain & (classes != recipe.class_of(recipe.sulcal_structure))
    spacing = grid.spacing / np.cbrt(brain.sum() * grid.voxel_volume / NOMINAL_VOLUME)
    level = image / np.median(image[tissue])
    near_edge = ndimage.distance_transform_edt(brain, spacing) <= reach

    steps = max(round(reach / spacing.mean()), 1)
    grown = ndimage.binary_dilation(tissue, iterations=steps, mask=level > _BRAIN_LIKE[0])
    kept = (brain | grown) & ~(near_edge & (level < _BONE_LIKE))
    kept = fill_holes(largest_component(ndimage.binary_opening(kept)))
    _, nearest = ndimage.distance_transform_edt(~tissue, spacing, return_indices=True)
    added = grown & near_edge & ~tissue & (level < _BRAIN_LIKE[1])
    canvas.materials[added] = canvas.materials[tuple(nearest[:, added])]
    canvas.cut_to(kept)
