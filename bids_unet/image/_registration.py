"""Affine registration of tissue maps to those of the atlas, by Levenberg-Marquardt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from scipy import ndimage

from bids_unet.image._geometry import ROTATIONS, Array, Grid, make_affine, resample, transform
from bids_unet.image._interpolation import interpolate_rows
from bids_unet.utils._threads import map_in_threads

_SPACING = 6.0
_BLUR = 3.0
# Heads nod much further than they roll or turn.
_START_PITCHES = (0, -25, 25, -50, 50)
# A parameter of 1 moves a point this far from the centre by one unit, whatever its kind.
_LEVER = 60.0
_SHAPE_PENALTY = 0.3
_SMALLEST_STEP = 0.02
_NUDGE = 1e-4


@dataclass(frozen=True)
class Alignment:
    from_atlas: Array  # affine from atlas space to the scan's
    fit: float  # soft Dice of the tissue maps

    @property
    def scale(self) -> float:
        """Millimetres to an atlas unit."""
        return float(abs(np.linalg.det(self.from_atlas[:3, :3])) ** (1 / 3))

    @property
    def rotation(self) -> Array:
        left, _, right = np.linalg.svd(self.from_atlas[:3, :3])
        return np.asarray(left @ right)


def register(
    maps: Array,
    grid: Grid,
    atlas_maps: Array,
    atlas_grid: Grid,
    start: Array | None = None,
    seen: Array | None = None,
    turn: Array = ROTATIONS[0],
) -> Alignment:
    """Align `maps` (tissue, x, y, z) with the atlas's, from `start` or from poses near `turn`.

    Only voxels that are `seen` are compared, so a brain cut by the field of view is not squeezed.
    """
    centre, volume = _moments(maps, grid)
    atlas_centre, atlas_volume = _moments(atlas_maps, atlas_grid)
    scale = (volume / atlas_volume) ** (1 / 3)
    problem = _Problem(maps, grid, atlas_maps, atlas_grid, scale, seen)
    if start is None:
        nods = np.array([_nod(np.radians(pitch)) for pitch in _START_PITCHES])
        starts = [make_affine(m, centre - m @ atlas_centre) for m in scale * turn @ nods]
        tried = map_in_threads(lambda pose: problem.solve(pose, 4), starts)
        start = max(tried, key=lambda alignment: alignment.fit).from_atlas
    return problem.solve(start, 30)


def _nod(angle: float) -> Array:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]])


def _moments(maps: Array, grid: Grid) -> tuple[Array, float]:
    brain = maps.sum(0)
    profiles = [brain.sum(others, dtype=float) for others in ((1, 2), (0, 2), (0, 1))]
    total = float(profiles[0].sum())
    middle = np.array([profile @ np.arange(len(profile)) for profile in profiles]) / total
    return transform(grid.affine, middle), total * grid.voxel_volume


def _with_sum(maps: Array) -> Array:
    """Append the tissues' sum to them, so that the outline counts as much as the inside."""
    return np.concatenate([maps, maps.sum(0, keepdims=True)])


class _Trial(NamedTuple):
    alignment: Alignment
    cost: float
    # Half of each, by the twelve parameters of `_step`.
    gradient: Array
    curvature: Array


class _Problem:
    """The least-squares problem of one registration.

    1 minus soft Dice is a sum of squared differences, over the sum of both maps' squares.
    """

    def __init__(
        self,
        maps: Array,
        grid: Grid,
        atlas_maps: Array,
        atlas_grid: Grid,
        scale: float,
        seen: Array | None,
    ) -> None:
        lattice = Grid.around(*atlas_grid.bounds(), _SPACING)
        target = _with_sum(resample(atlas_maps, atlas_grid, lattice))
        near = ndimage.binary_dilation(target[-1] > 0.05, iterations=2)
        self.target, self.points = target[:, near], lattice.points()[near]
        self.levers = np.concatenate([self.points.T / _LEVER, np.ones_like(self.target[:1])])
        self.lever_pairs = (self.levers[:, None] * self.levers).reshape(16, -1)
        coverage = np.ones(grid.shape, np.float32) if seen is None else seen
        moving = np.concatenate([_with_sum(maps), coverage[None]], dtype=np.float32)
        sigma = _BLUR * scale / grid.spacing
        layers = torch.empty(4, *moving.shape)

        def blur(channel: int) -> None:
            blurred = ndimage.gaussian_filter(moving[channel], sigma, mode='nearest', truncate=3)
            np.stack([blurred, *np.gradient(blurred)], out=layers[:, channel].numpy())

        map_in_threads(blur, range(len(moving)))
        layers = layers.flatten(0, 1)
        self.layers = layers[None].contiguous(memory_format=torch.channels_last_3d)
        self.to_voxels, self.last = np.linalg.inv(grid.affine), np.array(grid.shape)[:, None] - 1

    def solve(self, start: Array, iterations: int) -> Alignment:
        best, damping, stride = self._try(start), 0.01, 1.5
        for _ in range(iterations):
            stiffness = damping * best.curvature.trace() / 12 + 1e-12
            change = -np.linalg.solve(best.curvature + stiffness * np.eye(12), best.gradient)
            if np.abs(change).max() < _SMALLEST_STEP:
                break
            trial = self._try(best.alignment.from_atlas @ _step(stride * change))
            # Maps that never match exactly overstate the curvature, so longer strides pay.
            if trial.cost < best.cost:
                best, damping, stride = trial, damping / 3, min(1.3 * stride, 3)
            else:
                damping, stride = (damping, 1) if stride > 1 else (30 * damping, 1)
        return best.alignment

    def _try(self, pose: Array) -> _Trial:
        to_voxels = self.to_voxels @ pose
        voxels = transform(to_voxels, self.points)
        (rows,) = interpolate_rows([self.layers], torch.from_numpy(voxels)[None])
        layers = np.ascontiguousarray(rows[0].numpy().T).reshape(4, -1, len(voxels))
        is_inside = (voxels.T >= 0) & (self.last >= voxels.T)
        values, slopes = layers[0], layers[1:] * is_inside[:, None]
        moved, target = values[:-1], self.target * values[-1]
        differences, total = moved - target, np.vdot(moved, moved) + np.vdot(target, target) + 1e-6
        misfit = float(np.vdot(differences, differences) / total) if total > 1e-3 else 1.0

        target_slopes = self.target * slopes[:, -1:]
        jacobian = slopes[:, :-1] - target_slopes
        pulls = np.einsum('acn,cn->an', jacobian, differences - misfit * moved)
        pulls -= misfit * np.einsum('acn,cn->an', target_slopes, moved + target)
        tensors = np.einsum('acn,bcn->abn', jacobian, jacobian).reshape(9, -1)
        curvature = (tensors @ self.lever_pairs.T).reshape(3, 3, 4, 4).transpose(0, 2, 1, 3)
        to_atlas = np.kron(to_voxels[:3, :3], np.eye(4))
        gradient = to_atlas.T @ (pulls @ self.levers.T).ravel() / total
        curvature = to_atlas.T @ curvature.reshape(12, 12) @ to_atlas / total

        shape = _distortion(pose)
        changes = (_distortion(pose @ _NUDGES) - shape) / _NUDGE
        return _Trial(
            Alignment(pose, 1 - misfit),
            misfit + float(shape @ shape),
            gradient + changes @ shape,
            curvature + changes @ changes.T,
        )


def _step(parameters: Array) -> Array:
    rows = parameters.reshape(3, 4)
    return make_affine(np.eye(3) + rows[:, :3] / _LEVER, rows[:, 3])


_NUDGES = np.array([_step(_NUDGE * unit) for unit in np.eye(12)])


def _distortion(poses: Array) -> Array:
    """Measure how far each is from a rotation with one scale. The penalty sums the squares."""
    metrics = poses[..., :3, :3].mT @ poses[..., :3, :3]
    excess = 3 * metrics / metrics.trace(0, -2, -1)[..., None, None] - np.eye(3)
    return np.asarray(np.sqrt(_SHAPE_PENALTY) / 2 * excess).reshape(*poses.shape[:-2], 9)
