"""Resample images through a transform, as antsApplyTransforms would."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bids_unet.image._geometry import Array, Grid, nearest_index, sample_linear

_SLAB = 1 << 19  # points at a time


def slabs_of(grid: Grid) -> Iterator[tuple[slice, Array]]:
    """Yield the grid's points a few planes at a time, each after its range of the first axis."""
    length, *others = grid.shape
    step = max(_SLAB // int(np.prod(others)), 1)
    for start in range(0, length, step):
        planes = slice(start, min(start + step, length))
        yield planes, grid.cropped((planes, *(slice(0, side) for side in others))).points()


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
    stack, flat = np.array(images, np.float32), [np.ravel(one) for one in labels]
    smooth = np.empty((len(images), *target.shape), np.float32)
    nearest = [np.empty(target.shape, one.dtype) for one in labels]
    for planes, points in slabs_of(target):
        voxels = grid.voxels_of(move(points))
        index, inside = nearest_index(grid.shape, voxels)
        if len(images):
            smooth[:, planes] = sample_linear(stack, voxels, clamp=True) * inside
        for result, codes in zip(nearest, flat, strict=True):
            result[planes] = codes[index] * inside
    return list(smooth), nearest
