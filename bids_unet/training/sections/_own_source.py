"""The user's own sections and label images, as a source of samples."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.image._intensity import foreground_level
from bids_unet.models._catalogue import find_model, read_section_spec
from bids_unet.models._section_spec import MAIN_LABELS, UNSCORED, Region
from bids_unet.sections import _label_files as label_files
from bids_unet.sections._reading import read_labels, read_section
from bids_unet.sections._tissue import find_tissue
from bids_unet.sections._window import Frame, look_up
from bids_unet.training.sections._cut import Cut, Pose, random_stretch
from bids_unet.training.sections._recipe import Variation

_KEPT = 384  # pixels across a section's frame
_TISSUE_LEVEL = 0.15


class LabelledSection(NamedTuple):
    image: Path
    labels: Path
    names: dict[int, str]


def find_labelled_sections(root: Path, labels_dir: Path | None) -> list[LabelledSection]:
    """Pair each section's image with its labels.

    Labels are named after their image, or in BIDS after all but its suffix.
    """
    labels_dir = labels_dir or root
    images: dict[str, list[Path]] = {}
    for path in label_files.images_within(root):
        if not label_files.as_label_file(path):
            stem = label_files.section_stem(path)
            names = [stem, stem.rpartition('_')[0]] if path.parent.name == 'micr' else [stem]
            for name in names:
                images.setdefault(name, []).append(path)
    sections = []
    for (stem, label_set), labels in label_files.find_label_files(labels_dir).items():
        if label_set == MAIN_LABELS:
            if len(matches := images.get(stem, [])) != 1:
                raise BidsUnetError(
                    f'{labels}: {len(matches)} images in {root} are named {stem}, and one must be. '
                    'Rename, add or remove one.'
                )
            sections.append(
                LabelledSection(matches[0], labels, label_files.read_names(labels, labels_dir))
            )
    if not sections:
        raise BidsUnetError(
            f'{labels_dir}: has no label image. Put NAME_labels.png or NAME_dseg.png beside each '
            'section, or give their folder with --corrections.'
        )
    return sections


class OwnSource:
    def __init__(self, sections: Sequence[LabelledSection], init: str | None) -> None:
        self.files = [path for section in sections for path in section[:2]]
        self._windows = [_read(section) for section in sections]
        present = {int(code) for _, labels in self._windows for code in np.unique(labels)}
        if not (codes := sorted(present - {0, UNSCORED})):
            raise BidsUnetError(f'{sections[0].labels.parent}: its label images are empty.')
        names = {code: f'Region {code}' for code in codes} | _names(sections, init)
        self.label_sets = {MAIN_LABELS: [Region(code=code, name=names[code]) for code in codes]}
        self.classes = [[code] for code in (0, *codes)]
        self._class_of = np.full(UNSCORED + 1, UNSCORED)
        self._class_of[[0, *codes]] = range(len(self.classes))

    def cut(self, pose: Pose, variation: Variation, rng: Generator) -> Cut:
        signal, labels = self._windows[rng.integers(len(self._windows))]
        where = pose.points(Frame(np.zeros(2), 1), variation, rng) @ random_stretch(variation, rng)
        signal = look_up(signal, where)
        tissue = signal > _TISSUE_LEVEL
        if rng.random() < variation.polarity:
            signal = np.where(tissue, 2 / (1 + signal), signal)
        return Cut(signal, self._class_of[look_up(labels, where, 'nearest').astype(int)], tissue)


def _names(sections: Sequence[LabelledSection], init: str | None) -> dict[int, str]:
    names: dict[int, str] = {}
    for section in sections:
        for code, name in section.names.items():
            if names.setdefault(code, name).lower() != name.lower():
                raise BidsUnetError(
                    f'{section.labels}: its table calls {code} {name}, and another calls it '
                    f'{names[code]}. Give all sections the same codes.'
                )
    inherited = read_section_spec(find_model(init)).label_sets[MAIN_LABELS] if init else []
    return {region.code: region.name for region in inherited} | names


def _read(section: LabelledSection) -> tuple[Array, Array]:
    image, labels = read_section(section.image), read_labels(section.labels)
    if labels.shape != image.shape:
        raise BidsUnetError(
            f'{section.labels}: has {labels.shape[1]} x {labels.shape[0]} pixels, and its section '
            f'{image.shape[1]} x {image.shape[0]}. Save both at one size.'
        )
    if not (tissue := find_tissue(image)):
        raise BidsUnetError(f'{section.image}: shows no tissue. Remove it and its labels.')
    points, size = tissue.frame.points(_KEPT), tissue.signal.shape[::-1]
    signal = tissue.window(points, 2 * tissue.frame.radius / _KEPT)
    shrunk = np.asarray(Image.fromarray(labels).resize(size, Image.Resampling.NEAREST))
    codes = look_up(shrunk, 2 * points / size - 1, 'nearest').astype(np.uint8)
    return signal / foreground_level(signal), codes
