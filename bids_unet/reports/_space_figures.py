"""The figures of a registration, and of an atlas's parcels."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from bids_unet.image._geometry import Array
from bids_unet.reports._legends import REGISTRATION
from bids_unet.reports._mosaic import Figure, Mosaic, save_figure, stacked, write_on


class Pair(NamedTuple):
    """Two images on one RAS grid."""

    target: Array
    scan: Array
    labels: Array  # the target's five tissues, or its mask with the code of the cortex
    spacing: Array


def draw_alignment(stem: Path, kind: str, pair: Pair, target_name: str) -> Figure:
    """Draw the target above the registered scan, with the target's contours on both."""
    mosaic = Mosaic.in_one_row(pair.labels > 0, pair.spacing)
    contours, rows = mosaic.outlines(pair.labels, REGISTRATION).convert('RGBA'), []
    for name, voxels in ((target_name, pair.target), ('This scan', pair.scan)):
        rows.append(
            Image.alpha_composite(mosaic.scan(voxels).convert('RGBA'), contours).convert('RGB')
        )
        write_on(rows[-1], name, (rows[-1].width - 4, 4), 'rt')
    return save_figure(stem, kind, stacked(rows), 'webp', mosaic.slices(len(rows)))


def draw_jacobian(stem: Path, kind: str, pair: Pair, jacobian: Array) -> Figure:
    """Draw a Jacobian, on the pair's grid, in the slices of `draw_alignment`."""
    mosaic = Mosaic.in_one_row(pair.labels > 0, pair.spacing)
    return save_figure(stem, kind, mosaic.ratios(jacobian), 'webp', mosaic.slices())


def draw_parcels(stem: Path, kind: str, parcels: Array, mask: Array, spacing: Array) -> Figure:
    """Draw an overlay for the scan's own mosaic."""
    picture = Mosaic(mask, spacing).regions(np.asarray(parcels))
    return save_figure(stem, kind, picture, 'png', '')
