"""Put a template's brain into a label map of a whole head, whose own brain is too crude to use."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._io import load_image
from bids_unet.image._registration import register
from bids_unet.image._scan import Scan, read_scan
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.training.recipe._schema import GraftedHead
from bids_unet.training.sources._label_layers import Canvas

# In atlas units.
_SPACING, _COARSE = 1.25, 3.75
_MARGIN = 50.0
_REACH = 20.0  # how far from the brain the head follows its outline
_ROUNDS = 10


def graft(brain: Canvas, grid: Grid, head: GraftedHead, path: Path) -> tuple[Canvas, Grid]:
    """Warp the head until its cavity fits the brain, and draw both on a grid that holds them."""
    recipe, solid = brain.recipe, brain.classes > 0
    unit = float(np.cbrt(np.count_nonzero(solid) * grid.voxel_volume / NOMINAL_VOLUME))
    to_mm = geometry.make_affine(np.eye(3) * unit)
    grid = grid.moved(np.linalg.inv(to_mm))
    low, high = grid.cropped(geometry.bounding_box(solid)).bounds()
    coarse = Grid.around(low - _MARGIN, high + _MARGIN, _COARSE)
    fine = Grid(tuple(3 * (n - 1) + 1 for n in coarse.shape), coarse.affine.copy())
    fine.affine[:3, :3] = np.eye(3) * _SPACING

    scan, mapping = read_scan(load_image(path)), recipe.mappings[head.mapping]
    codes = [c for key, group in mapping.labels.items() if recipe.class_of(key) for c in group]
    outline = geometry.fill_holes(geometry.resample(solid, grid, coarse) > 0.5)
    places = geometry.resize(_fit(scan, codes, outline, coarse), fine.shape)
    index, inside = geometry.nearest_index(scan.grid.shape, np.moveaxis(places, 0, -1))

    canvas = Canvas(fine.shape, recipe)
    canvas.draw(scan.voxels.take(index) * inside, mapping, path)
    canvas.materials[canvas.classes > 0] = canvas.names.index(head.filling)
    index, inside = geometry.nearest_index(grid.shape, grid.voxels_of(fine.points()))
    is_brain = solid.take(index) & inside
    canvas.materials[is_brain] = brain.materials.take(index[is_brain])
    canvas.sides = brain.sides.take(index) * is_brain
    return canvas, fine.moved(to_mm)


def _fit(scan: Scan, codes: list[int], outline: Array, grid: Grid) -> Array:
    """Find the voxel of the head (3, x, y, z) that each point round the brain's `outline` shows."""
    cavity = np.isin(scan.voxels[::2, ::2, ::2], codes)
    if not cavity.any():
        raise BidsUnetError(f"{scan.name}: has no brain label. Correct the recipe's mapping.")
    cavity = geometry.fill_holes(geometry.largest_component(ndimage.binary_opening(cavity)))
    box = geometry.bounding_box(cavity, 8)
    own = Grid(cavity.shape, scan.grid.affine @ np.diag([2, 2, 2, 1])).cropped(box)
    cavity = cavity[box].astype(np.float32)
    to_head = register(cavity[None], own, outline[None].astype(np.float32), grid).from_atlas

    wanted = _signed_distance(outline)
    found = _signed_distance(geometry.resample(cavity, own, grid.moved(to_head)) > 0.5)
    pull = np.array(np.gradient(wanted)) * np.exp(-np.square(wanted * _COARSE / _REACH))
    voxels = np.indices(grid.shape, np.float32)
    for _ in range(_ROUNDS):
        excess = wanted - geometry.sample_linear(found, np.moveaxis(voxels, 0, -1), clamp=True)
        voxels += ndimage.gaussian_filter(excess * pull, 1.5, axes=(1, 2, 3))
    onto = np.linalg.inv(scan.grid.affine) @ to_head @ grid.affine
    return np.moveaxis(geometry.transform(onto, np.moveaxis(voxels, 0, -1)), -1, 0)


def _signed_distance(solid: Array) -> Array:
    distance = ndimage.distance_transform_edt(~solid) - ndimage.distance_transform_edt(solid)
    return np.asarray(ndimage.gaussian_filter(distance, 0.7), np.float32)
