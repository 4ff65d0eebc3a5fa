"""Tell a section from its slide. How far a pixel differs from the slide is its signal, so bright
field and fluorescence look alike."""

from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.image._intensity import foreground_level
from bids_unet.sections._reading import SectionImage
from bids_unet.sections._window import Frame, look_up

_FINE, _COARSE = 1024, 320  # pixels along the longest side
_RIM = 4  # coarse pixels
_FAINTEST = 0.18  # of the tissue's usual signal
_WEAKEST_CHANNEL = 0.25  # of the strongest; less is not amplified, as it may be noise
_SMALLEST_SECTION = 0.002  # of the image
_SMALLEST_PIECE = 0.02  # of the largest
_WIDEST_GAP = 0.3  # between two pieces of one section, over the side of the largest


class Tissue(NamedTuple):
    """The tissue found in an image. Points are x and y in the signal's square pixels."""

    signal: Array
    frame: Frame
    length: float  # over the image's width
    cut_off: float  # the share of its outline that is the image's edge
    left_out: float  # the area of other tissue, over the section's

    def window(self, points: Array, spacing: float) -> Array:
        """Sample the signal at points that are `spacing` apart."""
        size = np.array(self.signal.shape[::-1])
        shrunk = resized(self.signal, size * min(1.2 / spacing, 1))
        return look_up(shrunk, 2 * points / size - 1)


def find_tissue(image: SectionImage, channel: str | None = None) -> Tissue | None:
    """Tell the tissue from the slide, or return None if the image is blank."""
    means = image.means if channel is None else image.means[[_channel_index(image, channel)]]
    extent = np.multiply(image.shape[::-1], image.pixel_size or (1, 1))
    extent = extent / extent.max()
    fine = resized(means, extent * min(_FINE, max(means.shape[1:])))
    coarse = resized(fine, extent * _COARSE)
    if min(*coarse.shape[1:], *image.shape) < 4 * _RIM:
        return None
    seen = _photographed(coarse, image.is_clear)
    rim = seen & ~ndimage.binary_erosion(seen, iterations=_RIM)
    slide = _fit_slide(coarse, rim)
    tops = np.percentile(np.abs(coarse - slide)[:, seen], 99.8, axis=1)
    if tops.max() <= 0.02 * np.abs(slide).mean():
        return None
    weights = (1 / np.maximum(tops, _WEAKEST_CHANNEL * tops.max()) / len(tops)).astype(np.float32)
    rough = ndimage.gaussian_filter(np.tensordot(weights, np.abs(coarse - slide), 1) * seen, 1)

    threshold = max(_FAINTEST * foreground_level(rough), 3 * np.median(rough[rim]))
    section, others = _choose_pieces(ndimage.binary_opening(rough > threshold, iterations=2))
    if section.mean() < _SMALLEST_SECTION:
        return None
    size = np.array(fine.shape[:0:-1])
    wanted = resized(seen & ~ndimage.binary_dilation(others, iterations=3), size)
    signal = np.tensordot(weights, np.abs(fine - resized(slide, size)), 1) * wanted
    points = (np.argwhere(section)[:, ::-1] + 0.5) * size / section.shape[::-1]
    outline = section & ~ndimage.binary_erosion(ndimage.binary_fill_holes(section))
    longest = np.linalg.eigh(np.cov(points.T))[1][:, -1]
    return Tissue(
        signal=signal,
        frame=Frame.around(points),
        length=float(np.ptp(points @ longest) / size[0]),
        cut_off=float(np.mean(~ndimage.binary_erosion(seen)[outline])),
        left_out=float(others.sum() / section.sum()),
    )


def resized(planes: Array, size: Array) -> Array:
    """Resize to about `size`, a width and a height, without aliasing."""
    width, height = np.rint(size).clip(1).astype(int).tolist()
    flat = np.ascontiguousarray(planes, np.float32).reshape(-1, *planes.shape[-2:])
    each = [Image.fromarray(one).resize((width, height), Image.Resampling.BILINEAR) for one in flat]
    return np.array(each).reshape(*planes.shape[:-2], height, width)


def _channel_index(image: SectionImage, channel: str) -> int:
    names = [name.lower() for name in image.channels]
    if channel.lower() in names:
        return names.index(channel.lower())
    if channel.isdecimal() and 1 <= int(channel) <= len(names):
        return int(channel) - 1
    raise BidsUnetError(
        f'{image.name}: has no channel {channel}. Give one of {", ".join(image.channels)}.'
    )


def _photographed(image: Array, is_clear: Array | None) -> Array:
    """Mask out the padding that rotation or stitching leaves round a slide of another colour."""
    everything = np.ones(image.shape[1:], bool)
    if is_clear is not None:
        padding = resized(is_clear, np.array(everything.shape[::-1])) > 0.5
    else:
        corners = image[:, [0, 0, -1, -1], [0, -1, 0, -1]]
        padding, tolerance = ~everything, 0.004 * np.ptp(image)
        for colour in corners.T:
            is_flat = (np.abs(image - colour[:, None, None]) <= tolerance).all(0)
            if is_flat.sum() > padding.sum() and not 0.01 < _level(colour, image) < 0.99:
                padding = is_flat
        pieces = ndimage.label(np.pad(padding, 1, constant_values=True))[0]
        padding = pieces[1:-1, 1:-1] == 1
    inner = ~ndimage.binary_dilation(padding, iterations=3)
    rim = inner & ~ndimage.binary_erosion(inner, iterations=_RIM)
    if not padding.any() or not rim.any():
        return everything
    # If the padding is the slide itself, what lies within it is tissue, which is never so even.
    differences = np.abs(image - np.median(image[:, rim], 1)[:, None, None]).mean(0)
    tolerance = 0.08 * np.percentile(differences[inner], 98)
    is_slide = np.median(differences[rim]) <= tolerance / 2
    return inner if is_slide and np.mean(differences[inner] <= tolerance) > 0.2 else everything


def _level(colour: Array, image: Array) -> float:
    """Place a colour between 0, the image's darkest, and 1, its brightest."""
    grey = image.mean(0)
    return float((colour.mean() - grey.min()) / (np.ptp(grey) + 1e-30))


def _fit_slide(image: Array, rim: Array) -> Array:
    """Fit the colour that each pixel would have without tissue, as lighting is seldom even."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in rim.shape), indexing='ij')
    terms = np.stack([x**0, x, y, x * x, x * y, y * y], -1)
    values, design = image[:, rim].T, terms[rim]
    middle = np.median(values, 0)
    fitted = middle
    for _ in range(4):
        misfit = np.abs(values - fitted).sum(1)
        bare = misfit <= 3 * np.median(misfit)
        solution = np.linalg.lstsq(design[bare], values[bare] - middle, rcond=0.01)[0]
        fitted = middle + design @ solution
    return np.asarray(np.moveaxis(middle + terms @ solution, -1, 0), np.float32)


def _choose_pieces(tissue: Array) -> tuple[Array, Array]:
    """Return the largest piece with those near it, and the others that are not mere specks."""
    pieces, count = ndimage.label(tissue)
    if count < 2:
        return tissue, np.zeros_like(tissue)
    areas = np.bincount(pieces.ravel())[1:]
    distance = ndimage.distance_transform_edt(pieces != areas.argmax() + 1)
    gaps = ndimage.minimum(distance, pieces, range(1, count + 1))
    is_near = np.asarray(gaps) < _WIDEST_GAP * np.sqrt(areas.max())
    is_large = areas > _SMALLEST_PIECE * areas.max()
    return np.append(False, is_large & is_near)[pieces], np.append(False, is_large & ~is_near)[
        pieces
    ]
