"""Draw scans, outlines and maps on slices through a brain."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from matplotlib import colormaps
from PIL import Image, ImageColor, ImageDraw, ImageFont
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box
from bids_unet.reports._layout import AXIAL, CORONAL, SAGITTAL, WIDTH, lay_out
from bids_unet.reports._legends import VOLUME_RATIO, Legend
from bids_unet.utils._files import atomic_path

_REGION_HUES, _REGION_OPACITY = 251, 150
_MARGIN = 0.1  # of the brain's length
# What lies to the left of, above and to the right of a slice.
_SIDES = {AXIAL: ('L', 'A', 'R'), CORONAL: ('L', 'S', 'R'), SAGITTAL: ('P', 'S', 'A')}
_SAVING: dict[str, dict[str, int]] = {
    '.jpg': {'quality': 78},
    '.webp': {'quality': 70, 'method': 2},
}


class Figure(NamedTuple):
    path: Path
    slices: str  # as in `ScanRecord.slices`


class Mosaic:
    """Slices with true aspect. Volumes are RAS, on the grid of `mask`, which must not be empty."""

    def __init__(self, mask: Array, spacing: Array, is_one_row: bool = False) -> None:
        brain = bounding_box(mask)
        lengths = spacing * [side.stop - side.start for side in brain]
        self._box = bounding_box(mask, np.ceil(_MARGIN * lengths.max() / spacing))
        self._mask, self._tiles = mask, lay_out(brain, self._box, spacing, is_one_row)
        self._height = max(tile.top + tile.size[1] for tile in self._tiles)

    @classmethod
    def in_one_row(cls, mask: Array, spacing: Array) -> Self:
        return cls(mask, spacing, is_one_row=True)

    def slices(self, copies: int = 1) -> str:
        """Say where each slice lies, in so many of these pictures stacked."""
        return ' '.join(
            f'{left},{top + copy * self._height},{width},{height}'
            for copy in range(copies)
            for *_, left, top, (width, height) in self._tiles
        )

    def scan(self, voxels: Array) -> Image.Image:
        inside = voxels[self._mask]
        low, high = min(float(inside.min()), 0), 1.15 * float(np.percentile(inside, 99))
        values = (self._lay_out(voxels, Image.Resampling.BICUBIC) - low) / max(high - low, 1e-30)
        return self._mark_sides(Image.fromarray(_as_bytes(values)))

    def outlines(self, labels: Array, legend: Legend) -> Image.Image:
        """Draw the legend's contours on a transparent picture."""
        picture = np.zeros((self._height, WIDTH), np.uint8)
        thickness = 2 if len(legend.contours) == 1 else 1
        for number, contour in enumerate(legend.contours, 1):
            for place, codes, size in self._slices(labels):
                region = _resized(np.isin(codes, contour.codes), size) > 0.5
                inner = ndimage.binary_erosion(region, iterations=thickness)
                picture[place][region & ~inner] = number
        image = _in_colours(picture, legend)
        image.info['transparency'] = 0
        return image

    def filled(self, labels: Array, legend: Legend) -> Image.Image:
        """Fill the legend's contours with colours that let the scan show through."""
        picture, contours = np.zeros((self._height, WIDTH), np.uint8), legend.contours[:255]
        for place, codes, size in self._slices(labels):
            numbers = np.zeros(codes.shape, np.uint8)
            for number, contour in enumerate(contours, 1):
                numbers[np.isin(codes, contour.codes)] = number
            picture[place] = _resized(numbers, size, Image.Resampling.NEAREST)
        image = _in_colours(picture, legend._replace(contours=contours))
        image.info['transparency'] = bytes([0, *[_REGION_OPACITY] * len(contours)])
        return image

    def regions(self, labels: Array) -> Image.Image:
        """Fill each label with a colour that lets the scan show through."""
        picture = np.zeros((self._height, WIDTH), np.uint8)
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

    def ratios(self, values: Array) -> Image.Image:
        """Colour ratios of volume within the mask, on a logarithmic scale round 1."""
        low, high = np.log([VOLUME_RATIO.lowest, VOLUME_RATIO.highest]).tolist()
        levels = (np.log(values.clip(1e-3)) - low) / (high - low)
        inside = Image.fromarray(_as_bytes(self._lay_out(self._mask, Image.Resampling.BILINEAR)))
        colours = self.heat(levels, VOLUME_RATIO.colour_map)
        return self._mark_sides(Image.composite(colours, Image.new('RGB', colours.size), inside))

    def _slices(
        self, volume: Array
    ) -> Iterator[tuple[tuple[slice, slice], Array, tuple[int, int]]]:
        for axis, position, left, top, (width, height) in self._tiles:
            plane = np.moveaxis(volume[self._box], axis, 0)[position - self._box[axis].start].T[
                ::-1
            ]
            yield (slice(top, top + height), slice(left, left + width)), plane, (width, height)

    def _lay_out(self, volume: Array, method: Image.Resampling) -> Array:
        picture = np.zeros((self._height, WIDTH), np.float32)
        for place, plane, size in self._slices(volume):
            picture[place] = _resized(plane, size, method)
        return picture

    def _mark_sides(self, picture: Image.Image) -> Image.Image:
        firsts = {tile.axis: tile for tile in reversed(self._tiles)}
        for axis, _, x, y, (width, height) in firsts.values():
            left, above, right = _SIDES[axis]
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


def save_figure(stem: Path, kind: str, picture: Image.Image, extension: str, slices: str) -> Figure:
    label = ''.join(filter(str.isalnum, kind))
    path = stem.with_name(f'{stem.name}_desc-{label}_mosaic.{extension}')
    return Figure(save_picture(picture, path), slices)


def _in_colours(numbers: Array, legend: Legend) -> Image.Image:
    colours = ['black', *(contour.colour for contour in legend.contours)]
    image = Image.fromarray(numbers)
    image.putpalette([level for colour in colours for level in ImageColor.getrgb(colour)])
    return image


def _resized(
    plane: Array, size: tuple[int, int], method: Image.Resampling = Image.Resampling.BILINEAR
) -> Array:
    return np.asarray(Image.fromarray(np.ascontiguousarray(plane, np.float32)).resize(size, method))


def _as_bytes(values: Array) -> Array:
    return np.asarray((255 * values.clip(0, 1)).round(), np.uint8)
