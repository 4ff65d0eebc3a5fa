"""Register a scan to a template: an affine transform, then a diffeomorphic field."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from bids_unet.image._geometry import Array, Grid, bounding_box, make_affine, transform
from bids_unet.image._registration import register
from bids_unet.spaces import _demons as demons
from bids_unet.spaces._anatomy import Anatomy, scale_of
from bids_unet.spaces._features import SEEN, SOLID, Features
from bids_unet.spaces._field import Field, invert, unfold
from bids_unet.spaces._itk import write_composite

_FINE, _COARSE = 1.0, 3.0  # voxel sizes of features, in atlas units
_LEAST_JACOBIAN, _MOST_JACOBIAN = 0.12, 7.0
_FADING_CELLS = 3
_INVERSE_SPACING = (1.15, 1.4)  # atlas units, at the least and the most
_PRECISION = 2**-7  # of a stored shift, in atlas units or so. Fewer digits pack far better.


@dataclass(frozen=True)
class Warp:
    """How the spaces of a template's header and a scan's correspond."""

    affine: Array  # from the template to the scan, after `forward`
    forward: Field | None = None  # both fields lie in the template's space
    inverse: Field | None = None

    def to_scan(self, points: Array) -> Array:
        return transform(self.affine, self.forward.move(points) if self.forward else points)

    def to_template(self, points: Array) -> Array:
        points = transform(np.linalg.inv(self.affine), points)
        return self.inverse.move(points) if self.inverse else points

    def save(self, to_template: Path, from_template: Path) -> None:
        """Write both files. Each is named for the way that it moves images, not points."""
        forward, inverse = ([field] if field else [] for field in (self.forward, self.inverse))
        write_composite(to_template, [*forward, self.affine])
        write_composite(from_template, [np.linalg.inv(self.affine), *inverse])


def find_warp(scan: Anatomy, template: Anatomy) -> Warp:
    """Fit an affine transform, and if both brains have tissues a field too."""
    # The work is done in the template's own space, scaled to atlas units.
    to_units = make_affine(np.eye(3) / template.world_unit)
    placed = to_units @ template.to_world
    start = scan.from_atlas @ np.linalg.inv(placed @ template.from_atlas)
    if not (scan.has_tissues and template.has_tissues):
        moving, fixed = (
            Features.of(one.without_tissues(), [], _COARSE) for one in (scan, template)
        )
        pose = _fit_affine(moving, fixed.moved(placed), slice(SOLID, SOLID + 1), start)
        return Warp(scan.to_world @ pose @ to_units)

    regions = [name for name in template.region_names.tolist() if name in scan.region_names]
    moving, fixed = Features.of(scan, regions, _FINE), Features.of(template, regions, _FINE)
    fixed = fixed.moved(placed)
    coarse = moving.coarsened(_COARSE * scale_of(scan.from_atlas)), fixed.coarsened(_COARSE)
    pose = _fit_affine(*coarse, slice(4), start)
    bounds = template.grid.cropped(bounding_box(template.mask)).moved(placed).bounds()
    is_folded = template.is_folded
    schedule = demons.FOLDED if is_folded else demons.SMOOTH
    field, grid = demons.deform(fixed, moving.moved(np.linalg.inv(pose)), bounds, schedule)
    del moving, fixed

    field = unfold(_faded(field), _LEAST_JACOBIAN, _MOST_JACOBIAN)
    inverse = invert(field, _finer_shape(grid, scan) if is_folded else grid.shape)
    in_world = grid.moved(np.linalg.inv(to_units))
    fields = (_in_world(one, in_world, template.world_unit) for one in (field, inverse))
    return Warp(scan.to_world @ pose @ to_units, *fields)


def _finer_shape(grid: Grid, scan: Anatomy) -> tuple[int, ...]:
    """Choose a grid on which a supple field's inverse is exact to a fraction of a voxel."""
    voxel = scan.grid.spacing.min() / scale_of(scan.from_atlas)
    spacing = np.clip(1.5 * voxel, *_INVERSE_SPACING)
    return tuple(
        (np.rint((np.array(grid.shape) - 1) * grid.spacing / spacing).astype(int) + 1).tolist()
    )


def _fit_affine(scan: Features, template: Features, channels: slice, start: Array) -> Array:
    seen = scan.volumes(SEEN)
    maps, fixed = scan.volumes(channels) * seen, template.volumes(channels)
    return register(maps, scan.grid, fixed, template.grid, start, seen).from_atlas


def _faded(field: Tensor) -> Tensor:
    """Bring it to 0 at the faces of its grid, beyond which a transform moves nothing."""
    for axis, size in enumerate(field.shape[1:]):
        depth = torch.arange(size).minimum(torch.arange(size).flip(0))
        field = field * (depth / _FADING_CELLS).clamp(max=1).view(-1, *[1] * (2 - axis))
    return field


def _in_world(field: Tensor, grid: Grid, unit: float) -> Field:
    """Convert a field that is in voxels of `grid`, and has its corners, to millimetres."""
    step = 2.0 ** round(float(np.log2(_PRECISION * unit)))
    shifts = field * torch.from_numpy(grid.spacing / step).float().view(3, 1, 1, 1)
    shape = tuple(field.shape[1:])
    factors = (np.array(grid.shape) - 1) / (np.array(shape) - 1)
    own = Grid(shape, grid.affine @ make_affine(np.diag(factors)))
    return Field(shifts.round_().mul_(step).contiguous().numpy(), own)
