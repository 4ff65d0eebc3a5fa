"""The figures of one scan."""

from collections.abc import Mapping
from pathlib import Path

from PIL.Image import Image

from bids_unet.image._geometry import Array
from bids_unet.image._scan import Scan
from bids_unet.reports import _legends as legends
from bids_unet.reports._legends import JACOBIAN, PROBABILITY, REGIONS, SCAN, UNCERTAINTY
from bids_unet.reports._mosaic import Figure, Mosaic, save_figure, stacked, write_on
from bids_unet.reports._record import ScanRecord
from bids_unet.utils._threads import map_in_threads


def draw_figures(
    stem: Path,
    scan: Scan,
    record: ScanRecord,
    labels: Mapping[str, Array],
    probabilities: Mapping[str, Array],
    uncertainty: Array,
    jacobian: Array | None = None,
) -> dict[str, Figure]:
    """Draw the mosaics of one scan, and return them by their kind of legend, as `labels` are.

    Each file's name starts with `stem`.
    """
    mask, spacing = labels['mask'] > 0, scan.grid.spacing
    mosaic, row = Mosaic(mask, spacing), Mosaic.in_one_row(mask, spacing)
    plain = mosaic.scan(scan.voxels)
    # An overlay has the slices of the scan that it lies on.
    pictures = {SCAN: (plain, 'jpg', mosaic.slices())}

    def overlay(kind: str) -> Image:
        if kind == REGIONS:
            return mosaic.filled(labels[kind], legends.regions_legend(record.volumes))
        return mosaic.outlines(labels[kind], legends.LEGENDS[kind])

    for kind, picture in zip(labels, map_in_threads(overlay, labels), strict=True):
        pictures[kind] = picture, 'png', ''
    if probabilities:
        rows = [row.heat(values, PROBABILITY.colour_map) for values in probabilities.values()]
        for name, picture in zip(probabilities, rows, strict=True):
            write_on(picture, name, (4, 4))
        pictures['probabilities'] = stacked(rows), 'webp', row.slices(len(rows))
    doubt = uncertainty / UNCERTAINTY.highest
    pictures['uncertainty'] = mosaic.heat(doubt, UNCERTAINTY.colour_map, plain), 'webp', ''
    if jacobian is not None:
        pictures[JACOBIAN] = row.ratios(jacobian), 'webp', row.slices()
    saved = map_in_threads(lambda kind: save_figure(stem, kind, *pictures[kind]), pictures)
    return dict(zip(pictures, saved, strict=True))
