"""Trilinear interpolation of tensors (batch, channel, x, y, z) at voxel coordinates."""

from collections.abc import Sequence
from itertools import product

import torch
import torch.nn.functional as F
from torch import Tensor

_CORNERS = torch.tensor(list(product((0, 1), repeat=3)), dtype=torch.int32)
_FEWEST_FOR_A_THREAD = 4096


def interpolate(volumes: Tensor, voxels: Tensor, clamp: bool = False) -> Tensor:
    """Interpolate values (batch, channel, point) at `voxels` (batch, point, 3).

    Outside the volume the value is 0, or with `clamp` that of the nearest face.
    """
    return sample_cube(
        volumes, F.linear(voxels, *to_cube(voxels.new_tensor(volumes.shape[2:]))), clamp
    )


def interpolate_around(images: Tensor, voxels: Tensor, steps: Tensor) -> Tensor:
    """Interpolate clamped values (batch, step, point) of one channel, at `steps` from `voxels`."""
    matrix, shift = to_cube(voxels.new_tensor(images.shape[2:]))
    # With the points on the last axis, the sum over all steps is vectorised.
    points = (matrix @ voxels.mT)[:, :, None] + (matrix @ steps.T + shift[:, None])[..., None]
    values = F.grid_sample(images, points.movedim(1, -1)[:, None], 'bilinear', 'border', False)
    return values[:, 0, 0]


def to_cube(shape: Tensor) -> tuple[Tensor, Tensor]:
    """Return the matrix and shift from voxels to grid_sample's z, y, x, each from -1 to 1."""
    return torch.diag(2 / shape).flip(0), (1 / shape - 1).flip(0)


def sample_cube(volumes: Tensor, points: Tensor, clamp: bool) -> Tensor:
    # grid_sample shares only the batch among threads, so a lone volume is posed as several.
    threads, count = torch.get_num_threads(), points.shape[1]
    is_split = len(volumes) == 1 and threads > 1 and count >= threads * _FEWEST_FOR_A_THREAD
    if is_split:
        padded = F.pad(points, (0, 0, 0, -count % threads)) if count % threads else points
        volumes, points = (
            volumes.expand(threads, *volumes.shape[1:]),
            padded.reshape(threads, -1, 3),
        )
    padding = 'border' if clamp else 'zeros'
    values = F.grid_sample(volumes, points[:, None, None], 'bilinear', padding, align_corners=False)
    values = values[:, :, 0, 0]
    return values.transpose(0, 1).flatten(1)[None, :, :count] if is_split else values


def interpolate_rows(volumes: Sequence[Tensor], voxels: Tensor) -> list[Tensor]:
    """Interpolate volumes on one grid, clamped, to (batch, point, channel).

    It is fastest with channels last.

    Adding up eight whole rows of channels is several times faster than grid_sample, though not
    to differentiate.
    """
    if len(voxels) > 1 or any(one.requires_grad for one in (voxels, *volumes)):
        return [interpolate(one, voxels, clamp=True).transpose(1, 2) for one in volumes]
    _, rows, columns = shape = volumes[0].shape[2:]
    last = voxels.new_tensor(shape)[:, None] - 1
    places = voxels[0].T.contiguous().nan_to_num_().clamp_(min=0).minimum(last)
    lower = places.floor().minimum(last - 1).clamp_(min=0)
    x, y, z = (torch.stack([1 - share, share]) for share in places - lower)
    weights = (x[:, None, None] * y[:, None] * z).view(8, -1).T.contiguous()
    strides = _CORNERS.new_tensor([rows * columns, columns, 1]).to(voxels.device) * (last[:, 0] > 0)
    first = (lower.int() * strides[:, None]).sum(0, dtype=torch.int32)
    corners = first[:, None] + (_CORNERS.to(voxels.device) * strides).sum(1, dtype=torch.int32)
    tables = (one[0].permute(1, 2, 3, 0).flatten(0, 2) for one in volumes)
    return [
        F.embedding_bag(corners, table, mode='sum', per_sample_weights=weights)[None]
        for table in tables
    ]


def interpolate_along(values: Tensor, axis: int, places: Tensor) -> Tensor:
    """Interpolate clamped values at `places` along one axis of any tensor."""
    places = places.round(decimals=3).clamp(0, values.shape[axis] - 1)
    if places.equal(places[0].floor() + torch.arange(len(places))):
        return values.narrow(axis, int(places[0]), len(places))
    lower = values.index_select(axis, places.floor().long())
    if not (shares := places.frac()).any():
        return lower
    shares = shares.view(-1, *[1] * (values.ndim - axis - 1))
    return lower.lerp_(values.index_select(axis, places.ceil().long()), shares)
