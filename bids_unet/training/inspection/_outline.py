"""Decide which of a template's files shows where its brain is."""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.training.inspection._labels import Labels
from bids_unet.training.inspection._remarks import Remarks
from bids_unet.training.sources._outlined import envelope, shown_by
from bids_unet.training.sources._template_images import TemplateImages

_ON_THE_IMAGE = 0.7  # the least share of the labels, as fluid may be as dark as air
_LABELLED_SURFACE = 0.1  # of a stripped brain. Labels never reach the surface of a head
_NEAR = 2  # voxels


class Outline(NamedTuple):
    kind: Literal['mask', 'labels', 'image']
    brain: Array


def find_outline(
    images: TemplateImages, labels: Labels | None, mask: Path | None, remarks: Remarks
) -> Outline | None:
    """Return None if only a model can find the brain."""
    image = images.scan.voxels
    if labels:
        labelled = np.isin(labels.codes, labels.in_brain)
        _check_overlap(labelled, images, labels.title)
    if mask:
        brain = images.labels(mask, threshold=0.5) > 0
        _check_overlap(brain, images, str(mask))
        return Outline('mask', brain)
    if not labels:
        return None
    if labels.are_whole:
        brain = envelope(labelled, images.scan.grid)
        if specks := np.count_nonzero(labelled & ~brain):
            remarks.notes.append(f'{specks} labelled voxels apart from the brain were dropped.')
        return Outline('labels', brain)
    brain = shown_by(image)
    near = ndimage.binary_dilation(labelled, iterations=_NEAR)[surface_of(brain)]
    return Outline('image', brain) if near.size and near.mean() > _LABELLED_SURFACE else None


def surface_of(brain: Array) -> Array:
    return np.asarray(brain & ~ndimage.binary_erosion(brain, border_value=1))


def _check_overlap(where: Array, images: TemplateImages, title: str) -> None:
    if (share := np.mean(images.scan.voxels[where] > 0)) < _ON_THE_IMAGE:
        raise BidsUnetError(
            f'{title}: {1 - share:.0%} of it lies where {images.scan.name} is blank. Give files in '
            'one space, whose headers agree.'
        )
