"""The channels by which two brains are matched. None depends on the scans' contrasts."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from bids_unet.image._geometry import Array, Grid, shrink
from bids_unet.spaces._anatomy import LEVELS, Anatomy, scale_of
from bids_unet.spaces._field import rows_at, smooth

# The five tissues come first. After SOLID come the side, and two channels for the regions.
SOLID, DETAIL, SEEN = 5, 9, 10
_GOLDEN_ANGLE = 2.4  # spreads any number of regions round a circle, so two channels hold them all
_DETAIL_WIDTH = 4.0  # atlas units
_EDGE_WIDTH = 2.0
# Labels are less sure beside a cut through the brain, if it is larger than one of the brainstem.
_LARGE_CUT, _DOUBTFUL_DEPTH = 3000.0, 12.0


@dataclass(frozen=True)
class Features:
    """The five tissues, all but fluid, the side, the regions, the image's detail, and the view."""

    table: Tensor  # (x, y, z, channel)
    grid: Grid

    @classmethod
    def of(cls, anatomy: Anatomy, regions: list[str], spacing: float) -> Self:
        """Make them with voxels of about `spacing` atlas units, unless the scan's are larger."""
        unit = scale_of(anatomy.from_atlas)

        def shrunk(volume: Array) -> Tensor:
            return torch.from_numpy(shrink(volume, anatomy.grid, spacing * unit)[0]).float()

        mask, grid = shrink(anatomy.mask, anatomy.grid, spacing * unit)
        # With its channels last from the start, as a copy would set the peak of a run's memory.
        table = torch.zeros(*(side + 2 for side in grid.shape), SEEN + 1).movedim(-1, 0)
        inner = table[:, 1:-1, 1:-1, 1:-1]
        if anatomy.has_tissues:
            for channel, volume in zip(inner, anatomy.maps, strict=False):
                torch.div(shrunk(volume), LEVELS, out=channel)
            inner[SOLID] = inner[:4].sum(0)
            inner[SOLID + 1] = (
                2 * shrunk(anatomy.on_right) - torch.from_numpy(mask).float()
            ) * inner[SOLID]
            marks = np.zeros((2, len(anatomy.region_names) + 1), np.float32)
            for number, name in enumerate(anatomy.region_names.tolist(), 1):
                if name in regions:
                    angle = _GOLDEN_ANGLE * regions.index(name)
                    marks[:, number] = np.cos(angle), np.sin(angle)
            inner[SOLID + 2], inner[SOLID + 3] = (shrunk(row[anatomy.regions]) for row in marks)
            inner[DETAIL] = _detail(
                shrunk(anatomy.image), shrunk(anatomy.mask), unit / grid.spacing
            )
        else:
            inner[SOLID] = torch.from_numpy(mask)
        _mark_view(table, anatomy, grid.spacing / unit)
        return cls(table.movedim(0, -1), _with_border(grid))

    def moved(self, affine: Array) -> 'Features':
        return Features(self.table, self.grid.moved(affine))

    def coarsened(self, spacing: float) -> 'Features':
        """Average blocks of voxels, up to `spacing` in the grid's own space."""
        factors = np.clip(np.floor(spacing / self.grid.spacing + 0.25), 1, None).astype(int)
        table = self.table
        for axis, factor in enumerate(factors.tolist()):
            if factor > 1:
                # The two faces are kept as they are, since they stand for all that lies beyond.
                count = (table.shape[axis] - 2) // factor
                blocks = table.narrow(axis, 1, count * factor).unflatten(axis, (count, factor))
                last = table.narrow(axis, table.shape[axis] - 1, 1)
                table = torch.cat([table.narrow(axis, 0, 1), blocks.mean(axis + 1), last], axis)
        inner = self.grid.cropped(tuple(slice(1, side - 1) for side in self.grid.shape))
        return Features(table, _with_border(inner.coarsened(factors)))

    def blurred(self, sigma: float) -> 'Features':
        volumes, sigmas = self.table.movedim(-1, 0).contiguous(), sigma / self.grid.spacing
        volumes[:SEEN] = smooth(volumes[:SEEN], sigmas) / smooth(
            torch.ones(self.grid.shape), sigmas
        )
        return Features(volumes.movedim(0, -1).contiguous(), self.grid)

    def volumes(self, channels: int | slice) -> Array:
        return np.ascontiguousarray(self.table.movedim(-1, 0)[channels].numpy())

    def at(self, voxels: Tensor, grid: Grid) -> Tensor:
        """Return rows (point, channel) at `voxels` (3, point) of another grid in this space."""
        onto = torch.from_numpy(np.linalg.inv(self.grid.affine) @ grid.affine).float()
        return rows_at(self.table, torch.addmm(onto[:3, 3:], onto[:3, :3], voxels))


def _detail(image: Tensor, mask: Tensor, voxels_per_unit: Array) -> Tensor:
    """Find what stands out from its surroundings, from -1 to 1, well inside the brain."""
    inside = (smooth(mask, _EDGE_WIDTH * voxels_per_unit) > 0.9).float()
    total, weight = smooth(torch.stack([image * inside, inside]), _DETAIL_WIDTH * voxels_per_unit)
    detail = (image - total / (weight + 1e-4)) * inside
    typical = detail.abs().sum() / inside.sum().clamp(min=1)
    return torch.tanh(detail / (2 * typical + 1e-20))


def _mark_view(table: Tensor, anatomy: Anatomy, sides: Array) -> None:
    """Fill the border, so that a lookup beyond it tells empty space from what was not scanned."""
    table[SEEN] = 1
    for axis, side in enumerate(anatomy.box):
        cuts = ((0, 1, side.start == 0), (-1, -2, side.stop == anatomy.scan_shape[axis]))
        for face, neighbour, is_cut in cuts:
            if is_cut:
                plane = table.select(axis + 1, face).copy_(table.select(axis + 1, neighbour))
                plane[SEEN] = 0
                if plane[SOLID].sum() * sides.prod() / sides[axis] > _LARGE_CUT:
                    depth = torch.arange(table.shape[axis + 1]) * sides[axis] / _DOUBTFUL_DEPTH
                    trust = (depth.flip(0) if face else depth).clamp(max=1)
                    table[SEEN] *= trust.view(-1, *[1] * (2 - axis))


def _with_border(grid: Grid) -> Grid:
    return grid.cropped(tuple(slice(-1, side + 1) for side in grid.shape))
