"""From a section's image to its labels, their measures and a verdict."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bids_unet._quality import Assessment
from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import MAIN_LABELS, Region
from bids_unet.models._section_store import SectionModel
from bids_unet.sections._predict import predict
from bids_unet.sections._reading import SectionImage
from bids_unet.sections._tissue import Tissue, find_tissue
from bids_unet.sections._verdict import BLANK, assess
from bids_unet.sections._window import look_up

# Of the labelled area. A smaller island is more often a mistake than a region.
_SMALLEST_ISLAND, _SMALLEST_SUBFIELD = 0.0015, 0.0001
_FAINTEST_PEAK = 0.15


class Measures(NamedTuple):
    region: Region
    score: float
    box: tuple[int, int, int, int]  # x, y, width and height, in the file's pixels
    pixels: int
    intensities: list[float]  # the mean of each channel


@dataclass(frozen=True)
class LabelledImage:
    image: SectionImage
    model: SectionModel
    labels: dict[str, Array]  # by label set, on the image's blocks
    measures: dict[str, list[Measures]]
    assessment: Assessment
    degrees: float = 0.0  # by which the section lies turned clockwise

    def at_full_size(self, label_set: str) -> Array:
        heights, widths = map(np.diff, self.image.edges)
        return self.labels[label_set].repeat(widths, 1).repeat(heights, 0)


def segment_section(
    image: SectionImage, model: SectionModel, channel: str | None = None
) -> LabelledImage:
    spec, shape = model.spec, image.means.shape[1:]
    labels = {name: np.zeros(shape, np.uint8) for name in spec.label_sets}
    measures: dict[str, list[Measures]] = {name: [] for name in spec.label_sets}
    if not (tissue := find_tissue(image, channel)):
        return LabelledImage(image, model, labels, measures, BLANK)

    prediction, classes = predict(tissue, model), np.array(spec.classes)
    mean, (box, where) = prediction.views.mean(0), _frame_on_blocks(tissue, image)
    for column, (name, regions) in enumerate(spec.label_sets.items()):
        codes = np.array([0, *(region.code for region in regions)], np.uint8)
        members = (classes[:, column] == codes[:, None]).astype(np.float32)
        maps = look_up(np.tensordot(members, mean, 1), where)
        found = codes[_likeliest_subfield(maps) if column else maps.argmax(0)]
        if column:
            is_class = np.zeros((256, 256), bool)
            is_class[classes[:, 0], classes[:, column]] = True
            found *= is_class[labels[MAIN_LABELS][box], found]
        area = np.count_nonzero(labels[MAIN_LABELS] if column else found)
        _drop_islands(found, area * (_SMALLEST_SUBFIELD if column else _SMALLEST_ISLAND))
        labels[name][box] = found
        for region, belief, own in zip(regions, maps[1:], members[1:], strict=True):
            if (inside := found == region.code).any():
                detections = prediction.detections
                score = detections[int(own.argmax())] if detections else belief[inside].mean()
                measures[name].append(_measure(image, labels[name], region, float(score)))
    assessment = assess(image, tissue, prediction, spec, bool(measures[MAIN_LABELS]))
    return LabelledImage(image, model, labels, measures, assessment, np.degrees(prediction.angle))


def _likeliest_subfield(maps: Array) -> Array:
    """Choose each pixel's subfield.

    A field narrower than the doubt about its place, as CA2 is, would never be the likeliest.

    Each is therefore judged against its own peak, wherever any field is likelier than none.
    """
    peaks = maps[1:].max((1, 2), keepdims=True).clip(_FAINTEST_PEAK)
    return np.where(maps.argmax(0) > 0, (maps[1:] / peaks).argmax(0) + 1, 0)


def _frame_on_blocks(tissue: Tissue, image: SectionImage) -> tuple[tuple[slice, ...], Array]:
    """Return the blocks within the frame's square, and where in it they lie."""
    box, places = [], []
    sides = zip(image.edges, tissue.signal.shape, tissue.frame.centre[::-1], strict=True)
    for edges, size, centre in sides:
        place = ((edges[:-1] + edges[1:]) / 2 * size / edges[-1] - centre) / tissue.frame.radius
        box.append(slice(*np.searchsorted(place, [-1, 1])))
        places.append(place[box[-1]].astype(np.float32))
    return tuple(box), np.stack(np.meshgrid(*places[::-1]), -1)


def _drop_islands(labels: Array, smallest: float) -> None:
    for code, box in enumerate(ndimage.find_objects(labels), 1):
        if box:
            islands = ndimage.label(labels[box] == code)[0]
            is_small = np.append(False, np.bincount(islands.ravel())[1:] < smallest)
            labels[box][is_small[islands]] = 0


def _measure(image: SectionImage, labels: Array, region: Region, score: float) -> Measures:
    """Measure a region, as exactly as on the file's own pixels, since each block has one label."""
    rows, columns = np.nonzero(labels == region.code)
    down, across = image.edges
    sizes = np.diff(down)[rows] * np.diff(across)[columns]
    left, top = int(across[columns.min()]), int(down[rows.min()])
    box = left, top, int(across[columns.max() + 1]) - left, int(down[rows.max() + 1]) - top
    intensities = np.average(image.means[:, rows, columns], 1, sizes)
    return Measures(region, score, box, int(sizes.sum()), intensities.tolist())
