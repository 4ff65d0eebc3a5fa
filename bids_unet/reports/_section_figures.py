"""A section, and its regions to lay over it."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from PIL import Image, ImageColor
from scipy import ndimage

from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import Region
from bids_unet.reports._legends import LABELS, SCAN, region_colour
from bids_unet.reports._mosaic import save_picture, write_on

_LARGEST = (1100, 800)
_FILL_OPACITY = 60
_NAMED_SHARE = 0.3  # of a region's largest piece; others get no name
# For channels that are not red, green and blue.
_TINTS = np.array([(0, 0.5, 1), (0, 1, 0), (1, 0, 1), (1, 0.6, 0)], np.float32)


def draw_section(
    stem: Path,
    channels: Array,
    aspect: float,
    label_sets: Mapping[str, tuple[Array, Sequence[Region]]],
) -> dict[str, Path]:
    """Draw a section and the outlines of its regions, and return their files.

    `aspect` is a pixel's width over its height. A label set with no region is not drawn.
    """
    extent = np.array([channels.shape[2] * aspect, channels.shape[1]])
    width, height = np.rint(extent * (_LARGEST / extent).min()).clip(1).astype(int).tolist()
    plain = _in_colour(channels).resize((width, height), Image.Resampling.BICUBIC)
    pictures = {SCAN: (plain, 'jpg')}
    for number, (name, (labels, regions)) in enumerate(label_sets.items()):
        if regions or not number:
            codes = Image.fromarray(labels).resize(plain.size, Image.Resampling.NEAREST)
            pictures[LABELS + name] = _overlay(np.asarray(codes), regions), 'png'
    return {
        kind: save_picture(picture, stem.with_name(f'{stem.name}_desc-{kind}_view.{extension}'))
        for kind, (picture, extension) in pictures.items()
    }


def _in_colour(channels: Array) -> Image.Image:
    axes = None if len(channels) == 3 else (1, 2)
    low, high = np.percentile(channels[:, ::4, ::4], [0.1, 99.8], axes, keepdims=True)
    low = np.minimum(low, 0) if axes is None else low
    levels = np.moveaxis((channels - low) / np.maximum(high - low, 1e-30), 0, -1)
    if len(channels) not in (1, 3):
        levels = levels.clip(0, 1) @ np.resize(_TINTS, (len(channels), 3))
    levels = levels.reshape(*channels.shape[1:], *([] if len(channels) == 1 else [3]))
    return Image.fromarray((255 * levels.clip(0, 1)).astype(np.uint8))


def _overlay(codes: Array, regions: Sequence[Region]) -> Image.Image:
    palette = np.zeros((256, 4), np.uint8)
    for region in regions:
        palette[region.code] = (*ImageColor.getrgb(region_colour(region.code))[:3], _FILL_OPACITY)
    pixels = palette[codes]
    is_inner = ndimage.minimum_filter(codes, 5) == ndimage.maximum_filter(codes, 5)
    pixels[(codes > 0) & ~is_inner, 3] = 255
    picture = Image.fromarray(pixels)
    # Ten colours cannot be told apart, least of all over a stain, so each region bears its name.
    for region in regions:
        inside = np.pad(codes[::3, ::3] == region.code, 1)
        pieces, depth = ndimage.label(inside)[0], ndimage.distance_transform_edt(inside)
        areas = np.bincount(pieces.ravel())[1:]
        for piece in np.flatnonzero(areas > _NAMED_SHARE * areas.max(initial=0))[:2] + 1:
            row, column = np.unravel_index((depth * (pieces == piece)).argmax(), depth.shape)
            write_on(picture, region.name, (3 * int(column) - 3, 3 * int(row) - 3), 'mm')
    return picture
