"""Resample images through a transform, as antsApplyTransforms would."""

from collections.abc import Callable, Sequence

import numpy as np

from bids_unet.image._geometry import (
    Array,
    Box,
    Grid,
    bounding_box,
    for_each_slab,
    nearest_index,
    sample_linear,
)


def resample_through(
    move: Callable[[Array], Array],
    target: Grid,
    grid: Grid,
    images: Sequence[Array] = (),
    labels: Sequence[Array] = (),
) -> tuple[list[Array], list[Array]]:
    """Interpolate `images` linearly, and take the nearest of `labels`. All lie on `grid`.

    `move` takes points of the target to the space of that grid. Beyond it the value is 0.
    """
    volumes = [*images, *labels]
    if volumes and all(np.isfortran(one) for one in volumes):
        # As files are read. Reversing the grid's axes is free, and reordering the voxels is slow.
        images, labels = ([one.T for one in kind] for kind in (images, labels))
        grid = Grid(grid.shape[::-1], grid.affine[:, [2, 1, 0, 3]])
    parts, flat = [_filled_part(one) for one in images], [np.ravel(one) for one in labels]
    smooth = np.zeros((len(images), *target.shape), np.float32)
    nearest = [np.empty(target.shape, one.dtype) for one in labels]

    def fill(planes: slice, points: Array) -> None:
        voxels = grid.voxels_of(move(points))
        index, inside = nearest_index(grid.shape, voxels)
        for result, (box, values) in zip(smooth, parts, strict=True):
            near = inside.copy()
            for along, side in zip(np.moveaxis(voxels, -1, 0), box, strict=True):
                near &= (along > side.start - 1) & (along < side.stop)
            places = voxels.reshape(-1, 3).compress(near.ravel(), 0)
            for axis, side in enumerate(box):
                places[:, axis] -= side.start
            if len(places):
                result[planes][near] = sample_linear(values, places, clamp=True)
        for result, codes in zip(nearest, flat, strict=True):
            result[planes] = codes[index] * inside

    for_each_slab(target, fill)
    return list(smooth), nearest


def _filled_part(image: Array) -> tuple[Box, Array]:
    """Crop an image to one voxel round all that is not 0. A tissue's map is mostly empty."""
    is_filled = image != 0
    box = bounding_box(is_filled, 1) if is_filled.any() else (slice(0, 1),) * 3
    return box, np.ascontiguousarray(image[box], np.float32)
