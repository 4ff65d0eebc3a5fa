"""Displacement fields. A bare tensor (3, x, y, z) is one in voxels of its own grid."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from bids_unet.image._geometry import Array, Grid, resize, sample_linear
from bids_unet.utils._threads import map_in_threads

_CORNERS = torch.tensor(list(product((0, 1), repeat=3)), dtype=torch.int32)
_CHUNK = 1 << 18  # points at a time
_INVERSE_TOLERANCE, _NUDGE = 0.02, 0.05  # voxels
_MOST_INVERSE_STEPS = 40
_MOST_UNFOLDING_STEPS = 30


@dataclass(frozen=True)
class Field:
    """It moves each point of an axis-aligned grid by `shifts`, and no point outside."""

    shifts: Array  # (3, x, y, z)
    grid: Grid

    def move(self, points: Array) -> Array:
        shifts = sample_linear(self.shifts, self.grid.voxels_of(points))
        return np.stack([points[..., axis] + shifts[axis] for axis in range(3)], -1)

    def jacobian(self) -> Array:
        """Return the determinant at each point of the grid."""
        in_voxels = self.shifts / self.grid.spacing[:, None, None, None].astype(np.float32)
        slopes = torch.gradient(torch.from_numpy(in_voxels), dim=(1, 2, 3))
        return _determinant(*(_with_identity(s, axis) for axis, s in enumerate(slopes))).numpy()


def smooth(volumes: Tensor, sigma: float | Array) -> Tensor:
    """Filter the last three axes by a Gaussian, with 0 beyond them, as three matrix products."""
    pairs = zip(volumes.shape[-3:], np.broadcast_to(sigma, 3).tolist(), strict=True)
    x, y, z = (_gaussian(*pair) for pair in pairs)
    smoothed = y @ (volumes @ z)
    return (x @ smoothed.flatten(-2)).view(volumes.shape)


@lru_cache(32)
def _gaussian(size: int, sigma: float) -> Tensor:
    def weights(offsets: Tensor) -> Tensor:
        # Cut off, as the tail's denormal numbers are very slow.
        return torch.exp(-0.5 * (offsets / max(sigma, 0.01)) ** 2) * (offsets.abs() <= 3 * sigma)

    places = torch.arange(float(size))
    return weights(places[:, None] - places) / weights(torch.arange(-99.0, 100)).sum()


def rows_at(table: Tensor, voxels: Tensor) -> Tensor:
    """Interpolate a table (x, y, z, channel) at `voxels` (3, point), clamped to its faces.

    Each step of a registration waits for this, so it is leaner than `interpolate_rows`.
    """
    _, rows, columns = shape = table.shape[:3]
    places = voxels.clamp(min=0).clamp_(max=torch.tensor(shape)[:, None] - 1.001)
    lower = places.int()
    shares = places.sub_(lower)
    x, y, z = torch.stack([1 - shares, shares], 1)
    # A product with the identity is the fastest way to transpose.
    weights = ((x[:, None] * y)[:, :, None] * z).reshape(8, -1).T @ torch.eye(8)
    first = lower[2].add_(lower[1], alpha=columns).add_(lower[0], alpha=rows * columns)
    corners = first[:, None] + _CORNERS @ _CORNERS.new_tensor([rows * columns, columns, 1])
    return F.embedding_bag(corners, table.flatten(0, 2), mode='sum', per_sample_weights=weights)


def refine(field: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Put the field on a grid of another shape with the same corners."""
    factors = (torch.tensor(shape) - 1) / (torch.tensor(field.shape[1:]) - 1)
    return torch.from_numpy(resize(field.numpy(), shape)) * factors.view(3, 1, 1, 1)


def invert(field: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Return the inverse on a grid of `shape` with the same corners, in voxels of `field`."""
    own, table = tuple(field.shape[1:]), field.movedim(0, -1).contiguous()
    sides = [torch.linspace(0, old - 1, new) for old, new in zip(own, shape, strict=True)]
    goals = torch.stack(torch.meshgrid(*sides, indexing='ij')).view(3, -1)
    if shape == own:
        start = -rows_at(table, goals - field.view(3, -1)).T
    else:
        start = torch.from_numpy(resize(invert(field, own).numpy(), shape)).view(3, -1)
    points = goals + start
    chunks = zip(points.split(_CHUNK, 1), goals.split(_CHUNK, 1), strict=True)
    map_in_threads(lambda chunk: _solve(table, *chunk), chunks)
    return points.sub_(goals).view(3, *shape)


def _solve(table: Tensor, solution: Tensor, goals: Tensor) -> None:
    """Move `solution` to the points that the field takes to `goals`, by damped Newton steps."""

    def errors_at(points: Tensor) -> Tensor:
        return (points - goals).add_(rows_at(table, points).T)

    unsettled, points, errors = torch.arange(goals.shape[1]), solution, errors_at(solution)
    damping = torch.ones(len(unsettled))
    for step in range(_MOST_INVERSE_STEPS):
        left = (errors.square().sum(0) > _INVERSE_TOLERANCE**2).nonzero()[:, 0]
        if not len(left):
            break
        unsettled, damping = unsettled[left], damping[left]
        points, goals, errors = (one.index_select(1, left) for one in (points, goals, errors))
        change = errors
        if step > 1:  # Most points need no slopes.
            a, b, c = (
                (errors_at(points + _NUDGE * e[:, None]) - errors) / _NUDGE for e in torch.eye(3)
            )
            columns = ((errors, b, c), (a, errors, c), (a, b, errors))
            change = torch.stack([_determinant(*one) for one in columns])
            change = (change / _determinant(a, b, c).clamp_(min=0.05)).clamp_(-1, 1)
        tried = points - damping * change
        new = errors_at(tried)
        # A point that is stuck at the edge of a cell is pushed over it.
        is_better = (new.square().sum(0) < errors.square().sum(0)) | (damping < 0.2)
        points, errors = tried.where(is_better, points), new.where(is_better, errors)
        damping = torch.where(is_better | (step < 2), (2 * damping).clamp_(max=1), damping / 2)
        solution.index_copy_(1, unsettled, points)


def unfold(field: Tensor, least: float, most: float) -> Tensor:
    """Smooth the field wherever a cell's corner changes its volume by more than these factors."""
    for step in range(_MOST_UNFOLDING_STEPS):
        bad = _cells_beyond(field, least, most)
        if not bad.any():
            return field
        corners = F.max_pool3d(F.pad(bad[None].float(), (1, 1) * 3), 2, 1)
        share = (smooth(corners, 1 + step / 8) * (4 + step)).clamp_(max=1)
        field = field.lerp(smooth(field, 1 + step / 8), share)
    while _cells_beyond(field, least, most).any():
        field = 0.9 * field
    return field


def _cells_beyond(field: Tensor, least: float, most: float) -> Tensor:
    edges = [_with_identity(field.diff(dim=axis + 1), axis) for axis in range(3)]
    ends = (slice(None, -1), slice(1, None))
    bad = torch.zeros([side - 1 for side in field.shape[1:]], dtype=torch.bool)
    for x, y, z in product(ends, repeat=3):
        volumes = _determinant(edges[0][:, :, y, z], edges[1][:, x, :, z], edges[2][:, x, y])
        bad |= volumes.clamp(least, most) != volumes
    return bad


def _with_identity(slopes: Tensor, axis: int) -> Tensor:
    slopes[axis] += 1
    return slopes


def _determinant(a: Tensor, b: Tensor, c: Tensor) -> Tensor:
    total = torch.zeros_like(a[0])
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        total.addcmul_(a[i], (b[j] * c[k]).addcmul_(b[k], c[j], value=-1))
    return total
