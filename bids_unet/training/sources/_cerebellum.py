"""Correct a model that takes a part of another species' cerebellum for cerebrum."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._label_layers import Canvas
from bids_unet.training.sources._pseudo_labels import Opinion

_GRAY, _WHITE, _STEM = 'cerebellar_cortex', 'cerebellar_white_matter', 'brainstem'
_BRIDGE_RADIUS = 3.0  # in atlas units: thinner links to the cerebrum do not count
_HEMISPHERE = 0.2  # the least share of the largest piece
_REACH = 40.0


def with_whole_cerebellum(opinion: Opinion, canvas: Canvas) -> Opinion:
    """Give the cerebellum those pieces of cerebrum that hang on it, and not on the hemispheres.

    In most mammals it reaches further back than a primate's atlas allows.
    """
    names = list(opinion.structures)
    if not {_GRAY, _WHITE, _STEM} <= {*names} & {*canvas.recipe.structures}:
        return opinion
    prediction = opinion.prediction
    moved = _islands_on_cerebellum(canvas)[prediction.where]
    probabilities = prediction.probabilities.copy()
    for row, (name, structure) in enumerate(opinion.structures.items(), 1):
        if name not in (_GRAY, _WHITE) and structure.tissue != 'CSF':
            heir = names.index(_WHITE if structure.tissue == 'WM' else _GRAY) + 1
            probabilities[heir, moved] += probabilities[row, moved]
            probabilities[row, moved] = 0
    return replace(opinion, prediction=replace(prediction, probabilities=probabilities))


def tissue_of(classes: Array, recipe: Recipe) -> Array:
    """Mark the brain without its fluid."""
    is_tissue = np.array([False, *(s.tissue != 'CSF' for s in recipe.structures.values())])
    return np.asarray(is_tissue[classes])


def _islands_on_cerebellum(canvas: Canvas) -> Array:
    recipe, box = canvas.recipe, bounding_box(canvas.classes > 0, 1)
    classes = canvas.classes[box]
    voxels_per_unit = np.cbrt(np.count_nonzero(classes) / NOMINAL_VOLUME)
    cerebellum = np.isin(classes, [recipe.class_of(_GRAY), recipe.class_of(_WHITE)])
    cerebrum = tissue_of(classes, recipe) & ~cerebellum & (classes != recipe.class_of(_STEM))

    steps = max(round(_BRIDGE_RADIUS * voxels_per_unit), 1)
    pieces, _ = ndimage.label(ndimage.binary_erosion(cerebrum, iterations=steps))
    sizes = np.bincount(pieces[pieces > 0], minlength=1)
    is_hemisphere = sizes > _HEMISPHERE * sizes.max()
    hemispheres = ndimage.binary_dilation(is_hemisphere[pieces], iterations=steps, mask=cerebrum)

    # Both grow through what is left, and each voxel goes to the one that arrives first.
    free = cerebrum & ~hemispheres
    for _ in range(round(_REACH * voxels_per_unit)):
        for owned in (hemispheres, cerebellum):
            owned |= _neighbours(owned) & free
            free &= ~owned
    islands = np.zeros(canvas.materials.shape, bool)
    islands[box] = cerebellum & cerebrum
    return islands


def _neighbours(mask: Array) -> Array:
    """Mark the six neighbours of each voxel, many times faster than a dilation by scipy."""
    return np.asarray(
        np.any([np.roll(mask, step, axis) for axis in range(3) for step in (-1, 1)], 0)
    )
