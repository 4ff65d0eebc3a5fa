"""Read PNG, JPEG and TIFF. An image is shrunk plane by plane, so a whole slide fits in memory."""

import logging
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from logging.handlers import BufferingHandler
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image, JpegImagePlugin, PngImagePlugin

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import check_fetched

_LONGEST = 2048  # pixels of the shrunk image
_MOST_PIXELS = 1 << 31
_MICROMETRES = {'nm': 1e-3, 'um': 1.0, 'µm': 1.0, 'μm': 1.0, 'micron': 1.0, 'mm': 1e3, 'cm': 1e4}
_COLOURS = ['red', 'green', 'blue']
_SIGNATURES = {b'\x89PNG': 'png', b'\xff\xd8\xff': 'jpeg', b'II': 'tiff', b'MM': 'tiff'}
PixelSize = tuple[float, float]  # x and y, in micrometres


@dataclass(frozen=True)
class SectionImage:
    name: str
    shape: tuple[int, int]  # rows and columns of the file
    means: NDArray[np.float32]  # (channel, row, column), of square blocks of its pixels
    channels: list[str]
    pixel_size: PixelSize | None = None
    is_clear: NDArray[np.bool_] | None = None  # blocks that are transparent
    notes: list[str] = field(default_factory=list)
    review_reasons: list[str] = field(default_factory=list)

    @property
    def edges(self) -> list[NDArray[np.int64]]:
        """The edges of the blocks, down and across, in the file's pixels."""
        return _block_edges(self.shape)


def read_section(path: Path) -> SectionImage:
    with _decoding(path) as kind:
        if kind == 'tiff':
            with tifffile.TiffFile(path) as tiff:
                return _read_tiff(tiff, path)
        with _open(path, kind) as image:
            shape = image.height, image.width
            if kind == 'png':
                # Pillow would cut 16-bit colour to 8 bits.
                pixels = imagecodecs.png_decode(path.read_bytes())
            else:
                pixels = _pixels_of(image, 'L' if image.mode == 'L' else 'RGB')
        return _with_names(SectionImage(path.name, shape, _shrink(pixels), []), pixels.dtype)


def read_labels(path: Path) -> NDArray[np.uint8]:
    with _decoding(path) as kind:
        if kind == 'tiff':
            codes = tifffile.imread(path).squeeze()
        else:
            with _open(path, kind) as image:
                codes = np.asarray(image)
    if codes.ndim == 3 and codes.shape[2] in (3, 4) and (codes[..., 1:3] == codes[..., :1]).all():
        codes = codes[..., 0]
    if kind == 'jpeg' or codes.ndim != 2 or not _fits_a_byte(codes):
        raise BidsUnetError(
            f'{path}: is not a label image. Save one code from 0 to 255 for each pixel, as a grey '
            'or indexed PNG or TIFF.'
        )
    return codes.astype(np.uint8, copy=False)


def count_pixels(path: Path) -> int:
    """Count an image's pixels from its header alone, or return 0 if that cannot be read."""
    with suppress(BidsUnetError), _decoding(path) as kind:
        if kind == 'tiff':
            with tifffile.TiffFile(path) as tiff:
                return max(
                    one.keyframe.imagewidth * one.keyframe.imagelength for one in tiff.series
                )
        with _open(path, kind) as image:
            return image.width * image.height
    return 0


def in_micrometres(x: object, y: object, unit: object) -> PixelSize | None:
    try:
        sizes = [float(str(size)) * _MICROMETRES[str(unit).strip().lower()] for size in (x, y)]
    except (KeyError, ValueError):
        return None
    return (sizes[0], sizes[1]) if all(0 < size < math.inf for size in sizes) else None


@contextmanager
def _decoding(path: Path) -> Iterator[str]:
    """Yield the file's format, by its content, and turn a decoder's errors into ours."""
    check_fetched(path)
    try:
        with path.open('rb') as file:
            start = file.read(4)
    except OSError as error:
        raise BidsUnetError(
            f'{path}: cannot be read ({error.strerror}). Check the path and its permissions.'
        ) from error
    kind = next((kind for sign, kind in _SIGNATURES.items() if start.startswith(sign)), None)
    if not kind:
        raise BidsUnetError(f'{path}: is not a PNG, JPEG or TIFF image. Export it as one of those.')
    # tifffile only logs that a file ends early, and goes on with the pages that are there.
    log, complaints = logging.getLogger('tifffile'), BufferingHandler(sys.maxsize)
    log.addHandler(complaints)
    try:
        yield kind
        if any(record.levelno >= logging.ERROR for record in complaints.buffer):
            raise ValueError('a part of it is missing')
    except (BidsUnetError, MemoryError):
        raise
    except Exception as error:  # each decoder has errors of its own
        raise BidsUnetError(
            f'{path}: is damaged or cut short ({error}). Copy or export it again.'
        ) from error
    finally:
        log.removeHandler(complaints)


def _open(path: Path, kind: str) -> Image.Image:
    # `Image.open` refuses an image of a slide's size.
    image = (PngImagePlugin.PngImageFile if kind == 'png' else JpegImagePlugin.JpegImageFile)(path)
    _check_size(path, image.size)
    return image


def _check_size(path: Path, sides: tuple[int, int]) -> None:
    if not 0 < math.prod(sides) <= _MOST_PIXELS:
        raise BidsUnetError(
            f'{path}: has {sides[0]} x {sides[1]} pixels. Export it with at most {_MOST_PIXELS:,}.'
        )


def _pixels_of(image: Image.Image, mode: str) -> NDArray[np.uint8]:
    """Convert an image to an array in strips, as Pillow would hold two further copies."""
    pixels = np.empty((image.height, image.width, len(mode)), np.uint8)
    for top in range(0, image.height, 256):
        strip = image.crop((0, top, image.width, min(top + 256, image.height))).convert(mode)
        pixels[top : top + 256] = np.atleast_3d(np.asarray(strip))
    return pixels


def _read_tiff(tiff: tifffile.TiffFile, path: Path) -> SectionImage:
    series, *others = sorted(tiff.series, key=lambda one: -one.size)
    first = series.keyframe
    shape = first.imagelength, first.imagewidth
    _check_size(path, shape[::-1])
    outer = dict(zip(series.axes, series.shape[: -first.ndim], strict=False))
    if stacked := [size for axis, size in outer.items() if axis not in 'CSZ' and size > 1]:
        raise BidsUnetError(
            f'{path}: holds {stacked[0]} images that it does not mark as channels or as depths. '
            'Save each section in a file of its own, or as OME-TIFF.'
        )
    notes = [f'The middle one of {outer["Z"]} depths was used.'] if outer.get('Z', 1) > 1 else []
    pages = np.arange(math.prod(outer.values())).reshape(list(outer.values()))
    planes = []
    for number in pages[tuple(n // 2 if a == 'Z' else slice(None) for a, n in outer.items())].flat:
        if (page := series[int(number)]) is None or not all(page.databytecounts):
            raise ValueError('some of its pixels are missing')
        pixels = np.moveaxis(page.asarray(), 0, -1) if first.axes == 'SYX' else page.asarray()
        if first.photometric == tifffile.PHOTOMETRIC.PALETTE and not tiff.is_imagej:
            pixels = (np.asarray(first.colormap).T >> 8).astype(np.uint8)[pixels]
        planes.append(_shrink(pixels))
        del pixels
    review_reasons = []
    if others and others[0].size > series.size / 3:
        review_reasons = ['The file holds several images, and only the largest was labelled.']
    size, names = _tiff_facts(tiff, tiff.series.index(series))
    image = SectionImage(
        path.name, shape, np.concatenate(planes), [], size, None, notes, review_reasons
    )
    if len(planes) == 1:
        return _with_names(image, series.dtype)
    is_named = len(set(filter(None, names))) == len(names) == len(image.means)
    return replace(image, channels=names if is_named else _numbered(image))


def _tiff_facts(tiff: tifffile.TiffFile, series: int) -> tuple[PixelSize | None, list[str]]:
    """Read the pixel size and the channels' names.

    A plain TIFF's resolution is mostly for printing.
    """
    if tiff.is_ome:
        pixels = ElementTree.fromstring(tiff.ome_metadata or '').findall('.//{*}Pixels')[series]
        sizes = pixels.get('PhysicalSizeX'), pixels.get('PhysicalSizeY')
        names = [channel.get('Name', '') for channel in pixels.findall('{*}Channel')]
        return in_micrometres(*sizes, pixels.get('PhysicalSizeXUnit', 'um')), names
    if tiff.is_imagej and all(resolution := tiff.pages.first.resolution):
        unit = str((tiff.imagej_metadata or {}).get('unit')).replace('\\u00B5', 'u')
        return in_micrometres(1 / resolution[0], 1 / resolution[1], unit), []
    return None, []


def _with_names(image: SectionImage, dtype: np.dtype[np.generic]) -> SectionImage:
    """Name the channels of a single plane, which may have an alpha channel."""
    means = image.means
    if len(means) in (2, 4) and dtype.kind == 'u':
        opacity = means[-1] / (256**dtype.itemsize - 1)
        if np.mean(opacity > 0.99) > 0.05 and np.mean((opacity > 0.99) | (opacity == 0)) > 0.9:
            image = replace(image, means=means[:-1], is_clear=opacity < 0.99)
    return replace(image, channels=_COLOURS if len(image.means) == 3 else _numbered(image))


def _numbered(image: SectionImage) -> list[str]:
    return [str(number + 1) for number in range(len(image.means))]


def _block_edges(shape: tuple[int, ...]) -> list[NDArray[np.int64]]:
    step = math.ceil(max(shape) / _LONGEST)
    return [np.append(np.arange(0, size, step), size) for size in shape]


def _shrink(pixels: NDArray[np.generic]) -> NDArray[np.float32]:
    pixels = np.atleast_3d(pixels)
    rows, columns = _block_edges(pixels.shape[:2])
    if len(rows) > len(pixels) and len(columns) > pixels.shape[1]:
        means = np.moveaxis(pixels, -1, 0).astype(np.float32, order='C')
    else:
        means = np.empty((pixels.shape[2], len(rows) - 1, len(columns) - 1), np.float32)
        for row in range(len(rows) - 1):
            line = pixels[rows[row] : rows[row + 1]].mean(0, dtype=np.float32)
            means[:, row] = np.add.reduceat(line, columns[:-1]).T / np.diff(columns)
    return np.nan_to_num(means, copy=False, posinf=0, neginf=0)


def _fits_a_byte(codes: NDArray[np.generic]) -> bool:
    return codes.dtype == np.uint8 or bool(np.isin(np.unique(codes), range(256)).all())
