"""Resample images through a transform, as antsApplyTransforms would."""

from collections.abc import Callable, Sequence

import numpy as np

from bids_unet.image._geometry import Array, Grid, for_each_slab, nearest_index, sample_linear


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
    stack, flat = np.array(images, np.float32), [np.ravel(one) for one in labels]
    smooth = np.empty((len(images), *target.shape), np.float32)
    nearest = [np.empty(target.shape, one.dtype) for one in labels]

    def fill(planes: slice, points: Array) -> None:
        voxels = grid.voxels_of(move(points))
        index, inside = nearest_index(grid.shape, voxels)
        if len(images):
            smooth[:, planes] = sample_linear(stack, voxels, clamp=True) * inside
        for result, codes in zip(nearest, flat, strict=True):
            result[planes] = codes[index] * inside

    for_each_slab(target, fill)
    return list(smooth), nearest
