"""Scans with corrected masks or labels, and how well a model matches them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_unet.image._background import darken_background
from bids_unet.image._companions import find_second_inversion
from bids_unet.image._geometry import Array
from bids_unet.image._io import load_image
from bids_unet.image._masks import read_labels
from bids_unet.image._overlap import dice
from bids_unet.image._scan import Scan, read_on_grid_of, read_scan
from bids_unet.inference.steps._align import NoBrainError, align_to_atlas
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import Labelling, label_voxels
from bids_unet.models._labels import FIVE_TISSUES, FIVE_TO_THREE, THREE_TISSUES
from bids_unet.models._store import Model
from bids_unet.training.recipe._label_schemes import FREESURFER_TISSUES, Scheme

Score = tuple[str, str, float, float]  # scan, label, Dice before, Dice after


@dataclass(frozen=True)
class Example:
    image: Path
    contrast: str
    mask: Path | None
    labels: Path | None
    scheme: Scheme | None

    @property
    def paths(self) -> list[Path]:
        return list(filter(None, [self.image, self.mask, self.labels]))


def read_example(example: Example) -> tuple[Scan, Array | None, Array | None]:
    """Read the scan, its brain mask if the files imply one, and its labels."""
    as_read, inv2 = read_scan(load_image(example.image)), find_second_inversion(example.image)
    scan = darken_background(
        as_read, lambda: read_on_grid_of(as_read, load_image(inv2)) if inv2 else None
    )

    def on_scan(path: Path) -> Array:
        return scan.in_own_order(read_labels(scan, load_image(path), str(path)))

    labels = on_scan(example.labels) if example.labels else None
    if example.mask:
        return scan, on_scan(example.mask) > 0, labels
    return (
        scan,
        labels > 0 if labels is not None and example.scheme != 'freesurfer' else None,
        labels,
    )


def dice_by_label(example: Example, model: Model) -> dict[str, float]:
    """Score a model on one example. If it finds no brain there, every label scores 0."""
    scan, mask, labels = read_example(example)
    labelling: Labelling | None = None
    with suppress(NoBrainError):
        labelling = label_voxels(
            align_to_atlas(scan, model, GeometryOverrides()).predict(), model.spec.structures
        )
    five = labelling.spread(labelling.five) if labelling else np.zeros(scan.grid.shape, np.uint8)
    pairs: dict[str, tuple[Array, Array]] = {} if mask is None else {'mask': (mask, five > 0)}
    if labels is not None and example.scheme == 'tissue3':
        three = np.array([0, *FIVE_TO_THREE])[five]
        pairs |= {name: (labels == code, three == code) for code, _, name in THREE_TISSUES}
    elif labels is not None and example.scheme == 'tissue5':
        pairs |= {name: (labels == code, five == code) for code, _, name in FIVE_TISSUES}
    elif labels is not None:
        regions = labelling.spread(labelling.regions) if labelling else five
        codes = [code for s in model.spec.structures.values() for code in s.region]
        pairs['regions'] = (np.where(np.isin(labels, codes), labels, 0), regions)
        # FreeSurfer's labels leave most CSF out, so it is not scored.
        for code, (name, members) in enumerate(list(FREESURFER_TISSUES.items())[:4], 1):
            if np.isin(labels, (2, 41)).any():
                pairs[name] = (np.isin(labels, members), five == code)
    return {name: dice(*pair) for name, pair in pairs.items()}


def summarise(scores: Sequence[Score]) -> str:
    scans = len({scan for scan, *_ in scores})
    lines = [f'Mean Dice on {scans} scans that it did not train on:', '']
    lines += ['| Label | Before | After |', '|---|---|---|']
    for label in dict.fromkeys(label for _, label, *_ in scores):
        before, after = np.mean([score[2:] for score in scores if score[1] == label], axis=0)
        lines.append(f'| {label} | {before:.3f} | {after:.3f} |')
    return '\n'.join(lines)
