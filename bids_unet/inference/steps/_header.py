"""What a header may have wrong, and the words for what was assumed instead."""

import math
from dataclasses import dataclass

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import ROTATIONS, Array
from bids_unet.image._orientation import (
    as_text,
    axis_codes,
    check_orientation,
    linear_of,
    voxel_sizes,
)
from bids_unet.image._scan import Scan

# Of the field of view's longest side, in atlas units. The ends are under ten times apart.
_PLAUSIBLE_WIDTH = (85, 800)
# Animal scans are often enlarged to suit human tools, and units are often not stated.
_SCALES = (1, 0.1, 0.01, 0.001, 1000)
_LARGEST_TILT = math.radians(60)
_SIDES_UNKNOWN = (
    "Left and right cannot be told from the image: they follow the header's handedness, "
    'and may be swapped.'
)


@dataclass(frozen=True)
class GeometryOverrides:
    """What the user says of the geometry."""

    orientation: str = 'auto'  # or 'header', or where each stored axis points, as in 'RSP'
    voxel_scale: float | None = None  # true voxel size over the header's

    def __post_init__(self) -> None:
        if self.voxel_scale is not None and not 0 < self.voxel_scale < math.inf:
            raise BidsUnetError(f'The voxel scale {self.voxel_scale} is not a number above 0.')
        check_orientation(self.orientation)

    def apply(self, scan: Scan) -> Scan:
        if self.voxel_scale not in (None, 1):
            note = f'Voxel sizes were multiplied by {self.voxel_scale:g}, as asked.'
            scan = scan.with_linear(scan.linear * self.voxel_scale, note)
        codes = self.orientation.upper()
        if codes not in ('AUTO', 'HEADER', axis_codes(scan.linear)):
            linear = linear_of(codes, voxel_sizes(scan.linear))
            note = f'The axes were taken as {codes}, as asked, not {axis_codes(scan.linear)}.'
            scan = scan.with_linear(linear, note)
        return scan


def plausible_scales(scan: Scan, mm_per_unit: float, overrides: GeometryOverrides) -> list[Scan]:
    """Return the scan at each voxel size, of the sform or of pixdim, that could hold a brain."""
    stated = voxel_sizes(scan.linear)
    candidates = [(stated, 1.0, 'the header')]
    if overrides.voxel_scale is None:
        header = scan.original.header
        to_mm = stated / voxel_sizes(scan.original.affine[:3, :3])
        pixdim = np.abs(header['pixdim'][1:4]) * to_mm
        sources = [(stated, 'the header')]
        if np.isfinite(pixdim).all() and pixdim.all() and not np.allclose(pixdim, stated, 0.02):
            sources = [(stated, 'the sform'), (pixdim, 'pixdim')]
        candidates = [(sizes, scale, name) for scale in _SCALES for sizes, name in sources]

    found: list[Scan] = []
    for sizes, scale, name in candidates:
        true = sizes * scale
        width = (true * scan.original.shape[:3]).max() / mm_per_unit
        is_new = not any(np.allclose(true, voxel_sizes(other.linear), 0.02) for other in found)
        if is_new and _PLAUSIBLE_WIDTH[0] <= width <= _PLAUSIBLE_WIDTH[1]:
            note = f'Voxels were taken as {as_text(true)}: '
            note += f'what {name} says' if scale == 1 else f'{scale:g} times what {name} says'
            note += '.' if name == 'the header' else ', as pixdim and the sform disagree.'
            is_as_stated = scale == 1 and name == 'the header'
            found.append(
                scan if is_as_stated else scan.with_linear(scan.linear * true / stated, note)
            )
    return found


def is_mere_tilt(rotation: Array) -> bool:
    """Tell whether a head may lie so turned in a scan whose header is right."""
    return bool((np.trace(rotation) - 1) / 2 > math.cos(_LARGEST_TILT))


def upright_linear(scan: Scan, rotation: Array) -> tuple[Array, tuple[str, ...]]:
    """Undo the brain's `rotation` by quarter turns. Return the scan's axes, and a note of it."""
    if is_mere_tilt(rotation):
        return scan.linear, ()
    linear = max(ROTATIONS, key=lambda turn: np.trace(turn.T @ rotation)).T @ scan.linear
    if axis_codes(linear) == axis_codes(scan.linear):
        return scan.linear, ()
    note = (
        f'The header says that the axes point {axis_codes(scan.linear)}, but the image shows '
        f'{axis_codes(linear)}, which was used. {_SIDES_UNKNOWN}'
    )
    return linear, (note,)
