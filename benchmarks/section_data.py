"""The real sections, and their Dice, for the benchmark and the tests."""

import numpy as np
from PIL import Image

UNSCORED = 255


def real_sections(data, plane):
    paths = sorted((data / 'sections').glob(f'{plane}-*'))
    return [path for path in paths if not path.stem.endswith('_labels')]


def reference_of(path):
    return Image.open(path.with_name(f'{path.stem}_labels.png'))


def turned(picture, degrees, fill):
    is_labels = picture.mode != 'RGB'
    method = Image.Resampling.NEAREST if is_labels else Image.Resampling.BICUBIC
    return picture.rotate(degrees, method, expand=True, fillcolor=fill)


def region_dices(reference, labels):
    """Return the Dice of each region that covers at least 2% of the scored tissue."""
    reference, labels = np.asarray(reference), np.asarray(labels)
    scored = reference != UNSCORED
    reference, labels = reference[scored], labels[scored]
    codes, areas = np.unique(reference[reference > 0], return_counts=True)
    return [
        2 * np.sum(labels[reference == code] == code) / (area + np.sum(labels == code))
        for code, area in zip(codes, areas, strict=True)
        if area >= 0.02 * areas.sum()
    ]
