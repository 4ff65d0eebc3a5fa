"""What handling and imaging do to a section."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image._geometry import Array
from bids_unet.training.augmentation._patch import log_uniform
from bids_unet.training.sections._cut import Cut
from bids_unet.training.sections._fields import blurred, crack, smooth_noise
from bids_unet.training.sections._recipe import Variation

_LARGEST_LOST = 0.25  # of the tissue


def add_artefacts(cut: Cut, variation: Variation, rng: Generator) -> None:
    size = len(cut.signal)
    if rng.random() < variation.tears:
        for _ in range(rng.integers(1, 4)):
            _remove(cut, crack(size, log_uniform((0.005, 0.04), rng), rng))
        if rng.random() < 0.3:
            _remove(cut, (4 * (smooth_noise(size, 7, rng)[0] - 1.7)).clip(0, 1))
    if rng.random() < variation.loose_pieces:
        _move_pieces(cut, rng)
    if rng.random() < variation.folds:
        cut.signal *= 1 + rng.uniform(0.4, 1.5) * crack(size, rng.uniform(0.01, 0.04), rng)
    # Stains gather at the edge, or wash out of it.
    edge = 1 - blurred(cut.tissue.astype('f4'), rng.uniform(0.8, 4))
    unevenness = rng.uniform(0, 0.25) * smooth_noise(size, rng.uniform(2, 6), rng)[0]
    cut.signal *= np.exp(rng.uniform(-0.5, 1.2) * edge + unevenness)
    if rng.random() < variation.dirt:
        specks = smooth_noise(size, rng.uniform(12, 50), rng)[0] - rng.uniform(2.3, 3.2)
        cut.signal += rng.uniform(0.3, 2) * (4 * specks).clip(0, 1)
    _photograph(cut, rng)


def _remove(cut: Cut, share: Array) -> None:
    cut.signal *= 1 - share
    cut.classes[share > 0.6], cut.tissue[share > 0.6] = 0, False


def _move_pieces(cut: Cut, rng: Generator) -> None:
    """Let a piece that nothing holds drift outwards, or be lost."""
    pieces, count = ndimage.label(ndimage.binary_erosion(cut.tissue))
    if count < 2:
        return
    areas, size = np.bincount(pieces.ravel())[1:], len(pieces)
    for number in np.argsort(-areas)[1:4]:
        piece = ndimage.binary_dilation(pieces == number + 1, iterations=2)
        rows, columns = np.nonzero(piece)
        layers = [(layer, layer[piece]) for layer in (cut.signal, cut.classes, cut.tissue)]
        _remove(cut, piece)
        if areas[number] < _LARGEST_LOST * areas.sum() and rng.random() < 0.3:
            continue
        outward = np.array([rows.mean(), columns.mean()]) - size / 2
        shift = np.rint(outward * rng.uniform(0, 0.15) + rng.normal(0, size / 100, 2)).astype(int)
        place = (rows + shift[0]).clip(0, size - 1), (columns + shift[1]).clip(0, size - 1)
        is_free = ~cut.tissue[place]
        for layer, values in layers:
            layer[place[0][is_free], place[1][is_free]] = values[is_free]


def _photograph(cut: Cut, rng: Generator) -> None:
    size, signal = len(cut.signal), cut.signal
    if rng.random() < 0.5:
        # In bright field, more stain cannot be darker than black.
        signal = 1 - np.exp(-log_uniform((0.1, 1.5), rng) * signal)
        signal /= np.median(signal[cut.tissue]) + 1e-3 if cut.tissue.any() else 1
    signal = blurred(signal ** log_uniform((0.7, 1.5), rng), log_uniform((0.3, 1), rng))
    if rng.random() < 0.6:
        signal += log_uniform((0.003, 0.08), rng) * smooth_noise(size, 4, rng)[0]
        signal += log_uniform((0.003, 0.06), rng) * rng.standard_normal(signal.shape, np.float32)
    cut.signal = np.abs(signal)
