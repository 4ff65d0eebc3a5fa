"""Grids, affines and resampling. Points are arrays whose last axis is x, y, z."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import permutations, product
from typing import Any

import numpy as np
import numpy.typing as npt
import torch
import torch.nn.functional as F
from scipy import ndimage

from bids_unet.image._interpolation import interpolate, sample_cube, to_cube
from bids_unet.utils._threads import map_in_threads

Array = npt.NDArray[Any]
Box = tuple[slice, ...]
_SLAB = 1 << 17  # points at a time

# The 24 turns that take a cube onto itself, the identity first.
ROTATIONS = tuple(
    matrix
    for axes in permutations(range(3))
    for signs in product((1, -1), repeat=3)
    if np.linalg.det(matrix := np.eye(3)[list(axes)] * signs) > 0
)


@dataclass(frozen=True)
class Grid:
    """A lattice of voxels; `affine` takes their indices to a space."""

    shape: tuple[int, ...]
    affine: Array

    @classmethod
    def around(cls, low: Array, high: Array, spacing: float, multiple: int = 1) -> 'Grid':
        """Centre an axis-aligned grid on a box, with sides that are a multiple of `multiple`."""
        shape = np.ceil(((high - low) / spacing + 1) / multiple).astype(int) * multiple
        return cls.centred((low + high) / 2, shape.tolist(), spacing)

    @classmethod
    def centred(cls, centre: Array, shape: Sequence[int], spacing: float) -> 'Grid':
        origin = centre - spacing * (np.array(shape) - 1) / 2
        return cls(tuple(shape), make_affine(np.eye(3) * spacing, origin))

    @property
    def spacing(self) -> Array:
        return np.asarray(np.linalg.norm(self.affine[:3, :3], axis=0))

    @property
    def voxel_volume(self) -> float:
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def points(self) -> Array:
        """Return each voxel's position (x, y, z, 3). One matrix product is far faster than sums."""
        x, y, z = (np.outer(range(n), self.affine[:3, axis]) for axis, n in enumerate(self.shape))
        starts = np.ones((len(x), len(y), 4), np.float32)
        starts[..., :3] = x[:, None] + y + self.affine[:3, 3]
        along = np.vstack([np.tile(np.eye(3), len(z)), z.ravel()], dtype=np.float32)
        return np.asarray(starts.reshape(-1, 4) @ along).reshape(*self.shape, 3)

    def corners(self) -> Array:
        return Grid((2, 2, 2), self.affine @ make_affine(np.diag(self.shape) - np.eye(3))).points()

    def bounds(self) -> tuple[Array, Array]:
        corners = self.corners().reshape(-1, 3)
        return corners.min(0), corners.max(0)

    def moved(self, affine: Array) -> 'Grid':
        """Return the same voxels, in the space that `affine` leads to."""
        return Grid(self.shape, affine @ self.affine)

    def coarsened(self, factors: int | Array) -> 'Grid':
        """Return the grid of `block_mean(volume, factors)`."""
        factors = np.broadcast_to(factors, 3)
        shape = tuple((np.array(self.shape) // factors).tolist())
        return Grid(shape, self.affine @ make_affine(np.diag(factors), (factors - 1) / 2))

    def cropped(self, box: tuple[slice, ...]) -> 'Grid':
        shape = tuple(side.stop - side.start for side in box)
        return Grid(shape, self.affine @ make_affine(np.eye(3), [side.start for side in box]))

    def box_round(self, other: 'Grid') -> Box:
        """Return the box of these voxels that holds another grid in the same space."""
        low, high = other.moved(np.linalg.inv(self.affine)).bounds()
        starts = np.floor(low).astype(int).clip(0, self.shape).tolist()
        stops = (np.ceil(high).astype(int) + 1).clip(0, self.shape).tolist()
        return tuple(map(slice, starts, stops))

    def voxels_of(self, points: Array) -> Array:
        return transform(np.linalg.inv(self.affine), points)


def make_affine(linear: npt.ArrayLike, shift: npt.ArrayLike = 0.0) -> Array:
    affine = np.eye(4)
    affine[:3, :3] = linear
    affine[:3, 3] = shift
    return affine


def transform(affine: Array, points: Array) -> Array:
    affine = affine.astype(np.float32)
    moved = points.reshape(-1, 3).astype(np.float32, copy=False) @ affine[:3, :3].T
    for axis in range(3):  # numpy is slow to broadcast along so short an axis
        moved[:, axis] += affine[axis, 3]
    return np.asarray(moved.reshape(points.shape))


def sample_linear(volume: Array, voxels: Array, clamp: bool = False) -> Array:
    """Interpolate an array at `voxels`. Any leading axis of `volume` is kept."""
    volumes = torch.from_numpy(np.ascontiguousarray(volume, np.float32))
    points = torch.from_numpy(np.asarray(voxels, np.float32).reshape(1, -1, 3))
    values = interpolate(volumes.reshape(1, -1, *volume.shape[-3:]), points, clamp)
    return values.numpy().reshape(volume.shape[:-3] + voxels.shape[:-1])


def nearest_index(shape: Sequence[int], voxels: Array) -> tuple[Array, Array]:
    """Return the flat index of the voxel nearest each point, and whether it is in the volume."""
    index = np.zeros(voxels.shape[:-1], np.int64)
    inside = np.ones(voxels.shape[:-1], bool)
    for axis, size in enumerate(shape):
        nearest = np.rint(voxels[..., axis]).astype(np.int32)
        clipped = nearest.clip(0, size - 1)
        inside &= nearest == clipped
        index = index * size + clipped
    return index, inside


def block_mean(volume: Array, factors: int | Array) -> Array:
    """Average blocks of voxels; an incomplete last block is dropped."""
    volumes = torch.from_numpy(np.ascontiguousarray(volume, np.float32))
    kernel = np.broadcast_to(factors, 3).tolist()
    pooled = F.avg_pool3d(volumes.reshape(-1, *volume.shape[-3:]), kernel).numpy()
    return pooled.reshape(volume.shape[:-3] + pooled.shape[-3:])


def shrink(volume: Array, grid: Grid, spacing: float) -> tuple[Array, Grid]:
    """Average whole blocks of voxels, up to about `spacing`."""
    factors = np.clip(np.floor(spacing / grid.spacing + 0.25), 1, grid.shape).astype(int)
    if factors.max() == 1:
        return volume, grid
    return block_mean(volume, factors), grid.coarsened(factors)


def resample(volume: Array, grid: Grid, target: Grid) -> Array:
    """Resample onto a grid in the same space, averaging first where that grid is coarser."""
    volume, grid = shrink(volume, grid, target.spacing.min())
    return sample_on_grid(volume, grid, target)


def sample_on_grid(volume: Array, grid: Grid, target: Grid) -> Array:
    """Return the values at the voxels of `target`, by trilinear interpolation."""
    volumes = torch.from_numpy(np.ascontiguousarray(volume, np.float32)).view(1, -1, *grid.shape)
    in_cube = make_affine(*(one.numpy() for one in to_cube(torch.tensor(grid.shape).double())))
    target = target.moved(in_cube @ np.linalg.inv(grid.affine))
    values = np.empty((volumes.shape[1], *target.shape), np.float32)

    def fill(planes: slice, points: Array) -> None:
        slab = sample_cube(volumes, torch.from_numpy(points).view(1, -1, 3), False)
        values[:, planes] = slab.numpy().reshape(values[:, planes].shape)

    for_each_slab(target, fill)
    return values.reshape(volume.shape[:-3] + target.shape)


def enlarge_roughly(volume: Array, grid: Grid, target: Grid) -> Array:
    """Approximate `sample_on_grid` for a much finer target, by way of half the spacing."""
    spans = np.array(target.shape) - 1
    steps = np.ceil(spans * target.spacing / (grid.spacing.min() / 2)).clip(max=spans)
    stretch = make_affine(np.diag(spans.clip(1) / steps.clip(1)))
    between = Grid(tuple((steps.astype(int) + 1).tolist()), target.affine @ stretch)
    return resize(sample_on_grid(volume, grid, between), target.shape)


def for_each_slab(grid: Grid, function: Callable[[slice, Array], None]) -> None:
    """Call it, from several threads, with a range of the first axis and the points in that."""
    length, *others = grid.shape
    step = max(_SLAB // max(int(np.prod(others)), 1), 1)

    def call(start: int) -> None:
        planes = slice(start, min(start + step, length))
        function(planes, grid.cropped((planes, *(slice(0, side) for side in others))).points())

    map_in_threads(call, range(0, length, step))


def resize(volume: Array, shape: Sequence[int]) -> Array:
    """Stretch the last three axes linearly, corner to corner."""
    x, y, z = (_stretch(old, new) for old, new in zip(volume.shape[-3:], shape, strict=True))
    # Three matrix products are several times faster than trilinear interpolation.
    resized = y @ (np.ascontiguousarray(volume, np.float32) @ z.T)
    resized = x @ resized.reshape(*resized.shape[:-2], -1)
    return np.asarray(resized.reshape(*volume.shape[:-3], *shape))


def _stretch(old: int, new: int) -> Array:
    offsets = np.linspace(0, old - 1, new)[:, None] - np.arange(old)
    return np.asarray((1 - np.abs(offsets)).clip(0), np.float32)


def bounding_box(mask: Array, margin: int | Array = 0) -> tuple[slice, ...]:
    box, rest = [], mask
    while rest.ndim:
        filled = np.flatnonzero(rest.reshape(len(rest), -1).any(1))
        box.append(slice(int(filled[0]), int(filled[-1]) + 1))
        rest = np.asarray(rest[box[-1]].any(0))
    return tuple(
        slice(max(side.start - int(extra), 0), min(side.stop + int(extra), size))
        for side, extra, size in zip(
            box, np.broadcast_to(margin, len(box)), mask.shape, strict=True
        )
    )


def largest_component(mask: Array) -> Array:
    components, count = ndimage.label(mask)
    if count < 2:
        return mask
    return np.asarray(components == np.bincount(components[mask]).argmax())


def fill_holes(mask: Array) -> Array:
    # Labelling the outside once is much faster than scipy's repeated dilation.
    outside, _ = ndimage.label(np.pad(~mask, 1, constant_values=True))
    return np.asarray(outside[1:-1, 1:-1, 1:-1] != outside[0, 0, 0])
