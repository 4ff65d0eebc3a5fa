"""Align two sessions of one subject rigidly, by their segmentations alone."""

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from bids_unet.evaluation._label_image import Segmented
from bids_unet.image._geometry import (
    Array,
    Grid,
    bounding_box,
    make_affine,
    sample_linear,
    transform,
)

_LARGEST_LABELS = 3
_POINTS = 6000
_BLURS = (0.05, 0.012)  # of the brain's width: first to catch, then to settle


def align_sessions(first: Segmented, second: Segmented) -> Array:
    """Find the affine from the first's space to the second's. Both are masks, or both labels."""
    if not first.values.any() or not second.values.any():
        return np.eye(4)
    codes, counts = np.unique(first.values[first.values != 0], return_counts=True)
    largest = codes[np.argsort(-counts)[:_LARGEST_LABELS]]
    width = float(counts.sum() * first.grid.voxel_volume) ** (1 / 3)
    centre, other_centre = _centre(first), _centre(second)

    def pose(parameters: Array) -> Array:
        rotation = Rotation.from_rotvec(parameters[:3]).as_matrix()
        return make_affine(rotation, other_centre + width * parameters[3:] - rotation @ centre)

    def misfit(parameters: Array, points: Array, target: Array, maps: Array, grid: Grid) -> Array:
        moved = sample_linear(maps, grid.voxels_of(transform(pose(parameters - 1), points)), True)
        return np.asarray((moved - target).ravel(), float)

    # Offset by 1, as the solver's finite steps are relative to each parameter.
    parameters = np.ones(6)
    for blur in _BLURS:
        maps, grid = _blurred_maps(first, largest, blur * width)
        edges = np.argwhere(((maps > 0.1 * maps.max()) & (maps < 0.9)).any(0))
        edges = np.random.default_rng(0).permutation(edges)[:_POINTS]
        moving = _blurred_maps(second, largest, blur * width)
        problem = (transform(grid.affine, edges), maps[:, *edges.T], *moving)
        parameters = optimize.least_squares(misfit, parameters, diff_step=1e-3, args=problem).x
    return pose(parameters - 1)


def _centre(image: Segmented) -> Array:
    return transform(image.grid.affine, np.array(ndimage.center_of_mass(image.values != 0)))


def _blurred_maps(image: Segmented, codes: Array, blur_mm: float) -> tuple[Array, Grid]:
    sigma = blur_mm / image.grid.spacing
    box = bounding_box(image.values != 0, np.ceil(2 * sigma) + 1)
    values = image.values[box]
    maps = np.array([values != 0, *(values == code for code in codes)], np.float32)
    return ndimage.gaussian_filter(maps, sigma, axes=(1, 2, 3), truncate=2), image.grid.cropped(box)
