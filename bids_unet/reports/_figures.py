"""The figures of one scan."""

from collections.abc import Mapping
from pathlib import Path

from bids_unet.image._geometry import Array
from bids_unet.image._scan import Scan
from bids_unet.reports._legends import LEGENDS, PROBABILITY, SCAN, UNCERTAINTY
from bids_unet.reports._mosaic import Mosaic, save_picture, stacked, write_on


def draw_figures(
    stem: Path,
    scan: Scan,
    labels: Mapping[str, Array],
    probabilities: Mapping[str, Array],
    uncertainty: Array,
) -> dict[str, Path]:
    """Draw the mosaics of one scan, and return their files.

    `labels` are by their kind of legend. Each file's name starts with `stem`.
    """
    mask, spacing = labels['mask'] > 0, scan.grid.spacing
    mosaic = Mosaic(mask, spacing)
    plain = mosaic.scan(scan.voxels)
    pictures = {SCAN: (plain, 'jpg')}
    for kind, codes in labels.items():
        pictures[kind] = mosaic.outlines(codes, LEGENDS[kind]), 'png'
    if probabilities:
        row = Mosaic.in_one_row(mask, spacing)
        rows = [row.heat(values, PROBABILITY.colour_map) for values in probabilities.values()]
        for name, picture in zip(probabilities, rows, strict=True):
            write_on(picture, name, (4, 4))
        pictures['probabilities'] = stacked(rows), 'webp'
    doubt = uncertainty / UNCERTAINTY.highest
    pictures['uncertainty'] = mosaic.heat(doubt, UNCERTAINTY.colour_map, plain), 'webp'
    return {
        kind: save_picture(picture, stem.with_name(f'{stem.name}_desc-{kind}_mosaic.{extension}'))
        for kind, (picture, extension) in pictures.items()
    }
