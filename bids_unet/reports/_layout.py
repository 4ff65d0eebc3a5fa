"""Choose the slices of a mosaic, and place them in its picture."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bids_unet.image._geometry import Array, Box

WIDTH = 1680
AXIAL, CORONAL, SAGITTAL = 2, 1, 0
_COLUMNS, _FEWEST_COLUMNS = 7, 4
_TALLEST = 900  # pixels, for acquired slices: about what three planes take
# Slices so much thicker than a pixel, and so few, are stripes in the other two planes.
_THICK, _FEW = 1.95, 60
_ONE_ROW = (
    *((AXIAL, 0.25), (AXIAL, 0.5), (AXIAL, 0.75)),
    *((CORONAL, 0.3), (CORONAL, 0.62), (SAGITTAL, 0.3), (SAGITTAL, 0.53)),
)

_Cut = tuple[int, int]  # an axis, and a voxel along it


class Tile(NamedTuple):
    axis: int
    position: int  # among the scan's voxels
    left: int
    top: int
    size: tuple[int, int]


def lay_out(brain: Box, view: Box, spacing: Array, is_one_row: bool) -> list[Tile]:
    """Place slices through the box `brain`. Each shows all of `view`."""
    extent = spacing * [side.stop - side.start for side in view]
    thickest = int(spacing.argmax())
    is_few = brain[thickest].stop - brain[thickest].start <= _FEW
    if is_few and spacing[thickest] > _THICK * np.median(spacing):
        rows = _acquired_slices(thickest, brain, view, extent, is_one_row)
        return _place(rows, extent, max(len(rows[0]), _FEWEST_COLUMNS))
    if is_one_row:
        return _place([[_cut(brain, axis, at) for axis, at in _ONE_ROW]], extent, _COLUMNS)
    shares = np.linspace(0.11, 0.89, _COLUMNS)
    rows = [[_cut(brain, axis, at) for at in shares] for axis in (AXIAL, CORONAL, SAGITTAL)]
    return _place(rows, extent, _COLUMNS)


def _cut(brain: Box, axis: int, share: float) -> _Cut:
    side = brain[axis]
    return axis, side.start + int(share * (side.stop - side.start))


def _acquired_slices(
    axis: int, brain: Box, view: Box, extent: Array, is_one_row: bool
) -> list[list[_Cut]]:
    """Take every slice if there is room, with one beyond each end, where brain may be missed."""
    if is_one_row:
        cuts = (_cut(brain, axis, at) for at in np.linspace(0.11, 0.89, _COLUMNS))
        return [list(dict.fromkeys(cuts))]
    first = max(brain[axis].start - 1, view[axis].start)
    last = min(brain[axis].stop, view[axis].stop - 1)
    width, height = np.delete(extent, axis)
    for columns in range(_FEWEST_COLUMNS, _COLUMNS + 1):
        room = columns * max(math.floor(_TALLEST / (WIDTH / columns * height / width)), 1)
        if room > last - first:
            break
    positions = np.linspace(first, last, min(room, last - first + 1)).round().astype(int).tolist()
    return [
        [(axis, position) for position in positions[start : start + columns]]
        for start in range(0, len(positions), columns)
    ]


def _place(rows: Sequence[Sequence[_Cut]], extent: Array, columns: int) -> list[Tile]:
    tiles, row_top = [], 0
    for row in rows:
        sizes = np.array([np.delete(extent, axis) for axis, _ in row])
        # A sliver of a mask must not make a row of endless height.
        pixels_per_mm = WIDTH / max(sizes[:, 0].sum() * columns / len(row), 2 * sizes[:, 1].max())
        sizes = (sizes * pixels_per_mm).astype(int).clip(1)
        left, row_height = 0, int(sizes[:, 1].max())
        for (axis, position), (width, height) in zip(row, sizes.tolist(), strict=True):
            top = row_top + (row_height - height) // 2
            tiles.append(Tile(axis, position, left, top, (width, height)))
            left += width
        row_top += row_height
    return tiles
