"""The figures of a registration, and of an atlas's parcels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from bids_unet.image._geometry import Array
from bids_unet.reports._legends import REGISTRATION
from bids_unet.reports._mosaic import Mosaic, save_picture, stacked, write_on


class Pair(NamedTuple):
    """Two images on one RAS grid."""

    target: Array
    scan: Array
    labels: Array  # the target's five tissues, or its mask with the code of the cortex
    spacing: Array


def draw_alignment(stem: Path, kind: str, pair: Pair, target_name: str) -> Path:
    """Draw the target above the registered scan, with the target's contours on both."""
    mosaic = Mosaic.in_one_row(pair.labels > 0, pair.spacing)
    contours, rows = mosaic.outlines(pair.labels, REGISTRATION).convert('RGBA'), []
    for name, voxels in ((target_name, pair.target), ('This scan', pair.scan)):
        rows.append(
            Image.alpha_composite(mosaic.scan(voxels).convert('RGBA'), contours).convert('RGB')
        )
        write_on(rows[-1], name, (rows[-1].width - 4, 4), 'rt')
    return save_picture(stacked(rows), _path(stem, kind, 'webp'))


def draw_parcels(stem: Path, kind: str, parcels: Array, mask: Array, spacing: Array) -> Path:
    """Draw an overlay for the scan's own mosaic."""
    picture = Mosaic(mask, spacing).regions(np.asarray(parcels))
    return save_picture(picture, _path(stem, kind, 'png'))


def _path(stem: Path, kind: str, extension: str) -> Path:
    label = ''.join(filter(str.isalnum, kind))
    return stem.with_name(f'{stem.name}_desc-{label}_mosaic.{extension}')
