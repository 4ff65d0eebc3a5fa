"""Choose slices through a brain, and draw scans, outlines and maps on them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageColor, ImageDraw, ImageFont
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box
from bids_unet.reports._legends import Legend
from bids_unet.utils._files import atomic_path

_WIDTH = 1680
_REGION_HUES, _REGION_OPACITY = 251, 150
_MARGIN = 0.1  # of the brain's length
_AXIAL, _CORONAL, _SAGITTAL = 2, 1, 0
# What lies to the left of, above and to the right of a slice.
_SIDES = {_AXIAL: ('L', 'A', 'R'), _CORONAL: ('L', 'S', 'R'), _SAGITTAL: ('P', 'S', 'A')}
# A plane, and how far through the brain it cuts.
_Cut = tuple[int, float]
_ROWS = [[(axis, at) for at in np.linspace(0.11, 0.89, 7)] for axis in _SIDES]
_ONE_ROW = [
    *((_AXIAL, 0.25), (_AXIAL, 0.5), (_AXIAL, 0.75)),
    *((_CORONAL, 0.3), (_CORONAL, 0.62), (_SAGITTAL, 0.3), (_SAGITTAL, 0.53)),
]
_SAVING: dict[str, dict[str, int]] = {
    '.jpg': {'quality': 78},
    '.webp': {'quality': 70, 'method': 2},
}


class _Tile(NamedTuple):
    axis: int
    position: int
    left: int
    top: int
    size: tuple[int, int]


class Mosaic:
    """Slices with true aspect. Volumes are RAS, on the grid of `mask`, which must not be empty."""

    def __init__(self, mask: Array, spacing: Array, rows: Sequence[Sequence[_Cut]] = _ROWS) -> None:
        brain = bounding_box(mask)
        lengths = spacing * [side.stop - side.start for side in brain]
        self._box = bounding_box(mask, np.ceil(_MARGIN * lengths.max() / spacing))
        self._mask = mask
        extent = spacing * [side.stop - side.start for side in self._box]
        self._tiles, self._height = [], 0
        for row in rows:
            sizes = np.array([np.delete(extent, axis) for axis, _ in row])
            # A sliver of a mask must not make a row of endless height.
            pixels_per_mm = _WIDTH / max(sizes[:, 0].sum(), 2 * sizes[:, 1].max())
            sizes = (sizes * pixels_per_mm).astype(int).clip(1)
            left, row_height = 0, int(sizes[:, 1].max())
            for (axis, at), (width, height) in zip(row, sizes.tolist(), strict=True):
                side = brain[axis]
                position = side.start + int(at * (side.stop - side.start)) - self._box[axis].start
                top = self._height + (row_height - height) // 2
                self._tiles.append(_Tile(axis, position, left, top, (width, height)))
                left += width
            self._height += row_height

    @classmethod
    def in_one_row(cls, mask: Array, spacing: Array) -> Self:
        return cls(mask, spacing, [_ONE_ROW])

    def scan(self, voxels: Array) -> Image.Image:
        inside = voxels[self._mask]
        low, high = min(float(inside.min()), 0), 1.15 * float(np.percentile(inside, 99))
        values = (self._lay_out(voxels, Image.Resampling.BICUBIC) - low) / max(high - low, 1e-30)
        return self._mark_sides(Image.fromarray(_as_bytes(values)))

    def outlines(self, labels: Array, legend: Legend) -> Image.Image:
        """Draw the legend's contours on a transparent picture."""
        picture = np.zeros((self._height, _WIDTH), np.uint8)
        thickness = 2 if len(legend.contours) == 1 else 1
        for number, contour in enumerate(legend.contours, 1):
            for place, codes, size in self._slices(labels):
                region = _resized(np.isin(codes, contour.codes), size) > 0.5
                inner = ndimage.binary_erosion(region, iterations=thickness)
                picture[place][region & ~inner] = number
        colours = ['black', *(contour.colour for contour in legend.contours)]
        image = Image.fromarray(picture)
        image.putpalette([level for colour in colours for level in ImageColor.getrgb(colour)])
        image.info['transparency'] = 0
        return image

    def regions(self, labels: Array) -> Image.Image:
        """Fill each label with a colour that lets the scan show through."""
        picture = np.zeros((self._height, _WIDTH), np.uint8)
        for place, codes, size in self._slices(labels):
            numbers = np.where(codes > 0, 1 + (codes - 1) % _REGION_HUES, 0)
            picture[place] = _resized(numbers, size, Image.Resampling.NEAREST)
        # Steps of the golden ratio keep the hues of neighbouring codes far apart.
        steps = np.arange(_REGION_HUES)
        colours = colormaps['turbo'](0.04 + 0.92 * (steps * 0.618034 % 1), bytes=True)[:, :3]
        image = Image.fromarray(picture)
        image.putpalette(bytes(3) + colours.tobytes())
        image.info['transparency'] = bytes([0, *[_REGION_OPACITY] * _REGION_HUES])
        return image

    def heat(self, values: Array, colour_map: str, under: Image.Image | None = None) -> Image.Image:
        """Colour values from 0 to 1. Over a picture, low ones let it through."""
        levels = self._lay_out(values, Image.Resampling.BILINEAR)
        palette = colormaps[colour_map](np.arange(256), bytes=True)[:, :3]
        picture = Image.fromarray(palette[_as_bytes(levels)])
        if under:
            opacity = Image.fromarray(_as_bytes(2.5 * levels - 0.2))
            picture = Image.composite(picture, under.convert('RGB'), opacity)
        return self._mark_sides(picture)

    def _slices(
        self, volume: Array
    ) -> Iterator[tuple[tuple[slice, slice], Array, tuple[int, int]]]:
        for axis, position, left, top, (width, height) in self._tiles:
            plane = np.moveaxis(volume[self._box], axis, 0)[position].T[::-1]
            yield (slice(top, top + height), slice(left, left + width)), plane, (width, height)

    def _lay_out(self, volume: Array, method: Image.Resampling) -> Array:
        picture = np.zeros((self._height, _WIDTH), np.float32)
        for place, plane, size in self._slices(volume):
            picture[place] = _resized(plane, size, method)
        return picture

    def _mark_sides(self, picture: Image.Image) -> Image.Image:
        for axis, (left, above, right) in _SIDES.items():
            _, _, x, y, (width, height) = next(tile for tile in self._tiles if tile.axis == axis)
            write_on(picture, left, (x + 3, y + height // 2), 'lm')
            write_on(picture, above, (x + width // 2, y + 3), 'mt')
            write_on(picture, right, (x + width - 3, y + height // 2), 'rm')
        return picture


def write_on(picture: Image.Image, text: str, place: tuple[int, int], anchor: str = 'lt') -> None:
    font = ImageFont.load_default(16)
    ImageDraw.Draw(picture).text(
        place, text, 'white', font, anchor, stroke_width=2, stroke_fill='black'
    )


def stacked(pictures: Sequence[Image.Image]) -> Image.Image:
    return Image.fromarray(np.vstack([np.asarray(picture) for picture in pictures]))


def save_picture(picture: Image.Image, path: Path) -> Path:
    with atomic_path(path) as partial:
        picture.save(partial, None, **_SAVING.get(path.suffix, {}))
    return path


def _resized(
    plane: Array, size: tuple[int, int], method: Image.Resampling = Image.Resampling.BILINEAR
) -> Array:
    return np.asarray(Image.fromarray(np.ascontiguousarray(plane, np.float32)).resize(size, method))


def _as_bytes(values: Array) -> Array:
    return np.asarray((255 * values.clip(0, 1)).round(), np.uint8)
