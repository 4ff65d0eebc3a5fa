"""Align two scans of one head rigidly, by the mutual information of their brains."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from bids_unet.image._geometry import Array, Grid, make_affine, sample_linear, shrink, transform
from bids_unet.image._interpolation import interpolate
from bids_unet.spaces._anatomy import Anatomy, scale_of
from bids_unet.spaces._field import smooth

_LEVELS = ((4.0, 12_000), (1.5, 50_000))  # the voxel size in atlas units, and how many points
_BINS = 24
_LEVER = 60.0  # a turn of 1 moves a point this far from the centre by one unit
_MOST_STEPS = 25
_LARGEST_TURN = np.radians(60)  # between two starts. A mirrored header lies beyond it too.
_BIAS_WIDTH = 25.0  # atlas units


def find_rigid(scan: Anatomy, reference: Anatomy) -> Array:
    """Return the affine from the space of the reference's header to that of the scan's.

    It is rigid in true millimetres, whatever the two headers say.
    """
    unit, centre = scale_of(reference.from_atlas), reference.centre
    by_atlas = _rigid_part(scan.from_atlas @ np.linalg.inv(reference.from_atlas), centre)
    # The headers are right, unless the head was moved or one of them is wrong.
    by_headers = _rigid_part(np.linalg.inv(scan.to_world) @ reference.to_world, centre)
    poses = [by_atlas]
    if np.trace(by_headers[:3, :3].T @ by_atlas[:3, :3]) > 1 + 2 * np.cos(_LARGEST_TURN):
        turn = by_headers[:3, :3]
        poses.append(make_affine(turn, scan.centre - turn @ centre))
        if np.linalg.norm(transform(by_headers, centre) - scan.centre) < _LEVER * unit:
            poses.append(by_headers)
    for spacing, count in _LEVELS:
        problem = _Problem(scan, reference, centre, spacing * unit, count)
        poses = [max(map(problem.solve, poses), key=lambda solved: solved[0])[1]]
    return np.asarray(scan.to_world @ poses[0] @ np.linalg.inv(reference.to_world))


def _rigid_part(affine: Array, centre: Array) -> Array:
    left, _, right = np.linalg.svd(affine[:3, :3])
    return make_affine(left @ right, transform(affine, centre) - left @ right @ centre)


class _Problem:
    def __init__(
        self, scan: Anatomy, reference: Anatomy, centre: Array, spacing: float, count: int
    ) -> None:
        self.scan, self.centre, self.unit = scan, centre, scale_of(reference.from_atlas)
        (fixed, grid), (moving, self.grid) = (_levels(one, spacing) for one in (reference, scan))
        self.moving = torch.from_numpy(moving)[None, None]
        near = ndimage.binary_dilation(shrink(reference.mask, reference.grid, spacing)[0] > 0.5)
        # Points off the lattice, or interpolation would favour poses that line the voxels up.
        rng = np.random.default_rng(0)
        voxels = rng.choice(np.argwhere(near), count) + rng.uniform(-0.5, 0.5, (count, 3))
        self.points = transform(grid.affine, voxels)
        self.fixed = _in_bins(torch.from_numpy(sample_linear(fixed, voxels, clamp=True)))

    def solve(self, start: Array) -> tuple[float, Array]:
        """Return the best pose near `start`, after its normalised mutual information."""
        seen = self.scan.sees(self.scan.grid.voxels_of(transform(start, self.points)))
        if seen.sum() < _BINS**2:
            return 0.0, start
        points, fixed = torch.from_numpy(self.points[seen]), self.fixed[torch.from_numpy(seen)]
        to_voxels = torch.from_numpy(np.linalg.inv(self.grid.affine) @ start)
        parameters = torch.zeros(6, dtype=torch.float64, requires_grad=True)
        optimiser = torch.optim.LBFGS(
            [parameters], max_iter=_MOST_STEPS, tolerance_change=1e-4, line_search_fn='strong_wolfe'
        )

        def cost() -> Tensor:
            optimiser.zero_grad()
            onto = (to_voxels @ self._motion(parameters)).float()
            values = interpolate(self.moving, (points @ onto[:3, :3].T + onto[:3, 3])[None], True)
            joint = fixed.T @ _in_bins(values[0, 0]) / len(points)
            loss = -100 * (_entropy(joint.sum(0)) + _entropy(joint.sum(1))) / _entropy(joint)
            loss.backward()
            return loss

        with torch.enable_grad():
            optimiser.step(cost)
            return -cost().item(), start @ self._motion(parameters).detach().numpy()

    def _motion(self, parameters: Tensor) -> Tensor:
        axes = torch.eye(3, dtype=parameters.dtype)
        turn = torch.matrix_exp(torch.linalg.cross(axes, parameters[None, :3] / _LEVER))
        centre = torch.from_numpy(self.centre)
        shift = centre - turn @ centre + self.unit * parameters[3:]
        return torch.cat([torch.column_stack([turn, shift]), axes.new_tensor([[0, 0, 0, 1]])])


def _levels(anatomy: Anatomy, spacing: float) -> tuple[Array, Grid]:
    """Return the image from 0 to 1, without slow changes of gain, at about that spacing."""
    image, grid = shrink(anatomy.image.astype(np.float32), anatomy.grid, spacing)
    mask = shrink(anatomy.mask, anatomy.grid, spacing)[0] > 0.5
    sigmas = _BIAS_WIDTH * scale_of(anatomy.from_atlas) / grid.spacing
    total, weight = smooth(torch.from_numpy(np.stack([np.abs(image) * mask, mask])), sigmas).numpy()
    image = image * (weight + 1e-3) / (total + 1e-3 * np.abs(image[mask]).mean())
    image = smooth(torch.from_numpy(image), 0.5 * np.minimum(spacing / grid.spacing, 1.5)).numpy()
    inside = image[mask]
    low, high = min(float(inside.min()), 0), float(np.percentile(inside, 99.5))
    return ((image - low) / max(high - low, 1e-6)).clip(0, 1), grid


def _in_bins(values: Tensor) -> Tensor:
    """Share each value between the two bins beside it."""
    places = values.clamp(0, 1) * (_BINS - 1.001)
    lower = places.detach().long()[:, None]
    shares = places[:, None] - lower
    bins = torch.zeros(len(values), _BINS)
    return bins.scatter(1, torch.cat([lower, lower + 1], 1), torch.cat([1 - shares, shares], 1))


def _entropy(shares: Tensor) -> Tensor:
    return -(shares * (shares + 1e-9).log()).sum()
