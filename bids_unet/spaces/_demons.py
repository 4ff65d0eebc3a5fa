"""Deform a template's features onto a scan's, by symmetric demons with many channels.

Both lie in one space, in atlas units, once the affine transform is taken out.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from bids_unet.image._geometry import Array, Grid, make_affine, sample_on_grid
from bids_unet.spaces._features import DETAIL, SEEN, SOLID, Features
from bids_unet.spaces._field import refine, smooth

_MARGIN = 12.0  # round the template's brain, in which the field fades to 0
_COARSE = 1.9  # the voxel size of the features, at all levels but the finest
_SIDE_WEIGHT = 0.5
_LONGEST_STEP = 0.3  # voxels
_DIFFUSION = 0.04  # of the field, at each step
_DAMPING = 1e-3


class Level(NamedTuple):
    spacing: float
    steps: int
    stiffness: float  # the width of the Gaussian that smooths each step, in voxels
    detail: float = 0  # its weight
    blur: float = 0  # of the features, so that they pull from further away


class Schedule(NamedTuple):
    levels: tuple[Level, ...]
    tissues: tuple[float, ...]  # the weights of the five
    outline: float
    regions: float
    momentum: float


# Folds differ from brain to brain and must be followed, above all those of the white matter.
FOLDED = Schedule(
    (
        Level(6, 20, 1.2, blur=4),
        Level(4, 20, 1.1, blur=2),
        Level(2.5, 14, 1.3, detail=3),
        Level(1.9, 5, 1.5, detail=3),
    ),
    tissues=(2, 0.7, 1, 1, 1),
    outline=1,
    regions=0.5,
    momentum=0.7,
)
# Smooth brains differ so little that a supple field would follow the errors of their labels.
SMOOTH = Schedule(
    (Level(4, 15, 4), Level(2.5, 15, 5, detail=2)),
    tissues=(1, 1, 1, 1, 0.5),
    outline=3,
    regions=0,
    momentum=0.5,
)


def deform(
    template: Features, scan: Features, bounds: tuple[Array, Array], schedule: Schedule
) -> tuple[Tensor, Grid]:
    """Find the field that takes each point of the template to the scan's, and its grid."""
    low, extent = bounds[0] - _MARGIN, bounds[1] - bounds[0] + 2 * _MARGIN
    coarse = template.coarsened(_COARSE), scan.coarsened(_COARSE)
    field = torch.zeros(3, 2, 2, 2)
    for level in schedule.levels:
        cells = np.rint(extent / level.spacing).astype(int)
        grid = Grid(tuple((cells + 1).tolist()), make_affine(np.diag(extent / cells), low))
        solid = sample_on_grid(coarse[0].volumes(SOLID), coarse[0].grid, grid)
        near = smooth(torch.from_numpy(solid), 1.5) > 0.05
        fixed, moving = coarse if level.spacing > 1.2 * _COARSE else (template, scan)
        if level.blur:
            fixed, moving = fixed.blurred(level.blur), moving.blurred(level.blur)
        field = _descend(fixed, moving, refine(field, grid.shape), grid, near, level, schedule)
    return field, grid


def _descend(
    template: Features,
    scan: Features,
    field: Tensor,
    grid: Grid,
    near: Tensor,
    level: Level,
    schedule: Schedule,
) -> Tensor:
    index, voxels = near.flatten().nonzero()[:, 0], near.nonzero().T.float().contiguous()
    others = (schedule.outline, _SIDE_WEIGHT, schedule.regions, schedule.regions, level.detail, 0.0)
    weights = torch.tensor([*schedule.tissues, *others]).square()
    neighbours = _neighbours(index, grid.shape)
    fixed, velocity = template.at(voxels, grid), torch.zeros_like(field)
    pulls, spread = torch.empty(4, len(index)), torch.zeros(4, near.numel())
    for step in range(level.steps):
        moving = scan.at(voxels + field.view(3, -1).index_select(1, index), grid)
        if level.detail and step == 0:
            fixed[:, DETAIL] = _in_contrast_of(moving[:, DETAIL], fixed)
        seen = (moving[:, SEEN] * fixed[:, SEEN]).square_().square_()
        difference = fixed - moving
        mean = moving.add_(fixed).mul_(0.25)  # and halved, for central differences
        squares = difference.square()
        for axis, (after, before) in enumerate(neighbours):
            slope = mean.index_select(0, after).sub_(mean.index_select(0, before))
            squares.addcmul_(slope, slope)
            torch.mv(slope.mul_(difference), weights, out=pulls[axis])
        torch.mv(squares, weights, out=pulls[3])
        pulls[:3] *= seen
        smoothed = smooth(spread.index_copy_(1, index, pulls).view(4, *grid.shape), level.stiffness)
        velocity.mul_(schedule.momentum).addcdiv_(smoothed[:3], smoothed[3].add_(_DAMPING))
        field = _advance(field, velocity.clamp_(-_LONGEST_STEP, _LONGEST_STEP))
    return field


def _neighbours(index: Tensor, shape: tuple[int, ...]) -> list[tuple[Tensor, Tensor]]:
    """Find the rows after and before each row, by axis. At the rim, a row takes itself."""
    own = torch.arange(len(index))
    rows = torch.full((int(np.prod(shape)),), -1).index_copy_(0, index, own)

    def at(offset: int) -> Tensor:
        found = rows[(index + offset).clamp_(0, len(rows) - 1)]
        return torch.where(found < 0, own, found)

    return [(at(stride), at(-stride)) for stride in (shape[1] * shape[2], shape[2], 1)]


def _in_contrast_of(detail: Tensor, template: Tensor) -> Tensor:
    """Predict the scan's detail from the template's, by a regression within each tissue.

    It is 0 if the two have nothing in common, and then only the labels pull.
    """
    tissues, own = template[:, :SOLID], template[:, DETAIL, None]
    terms = torch.cat([tissues * own, tissues * own.abs()], 1)
    normal = (terms.T @ terms).double() + torch.eye(terms.shape[1])
    return torch.mv(terms, torch.linalg.solve(normal, (terms.T @ detail).double()).float())


def _advance(field: Tensor, step: Tensor) -> Tensor:
    """Compose the field with a step of under a voxel, and diffuse it a little.

    Upwind differences do what interpolation would, several times faster.
    """
    result = field + step
    for axis in range(3):
        slopes, count = field.diff(dim=axis + 1), field.shape[axis + 1] - 1
        ahead = step[axis].narrow(axis, 0, count).clamp(min=0).add_(_DIFFUSION)
        behind = step[axis].narrow(axis, 1, count).clamp(max=0).sub_(_DIFFUSION)
        result.narrow(axis + 1, 0, count).addcmul_(slopes, ahead)
        result.narrow(axis + 1, 1, count).addcmul_(slopes, behind)
    return result
