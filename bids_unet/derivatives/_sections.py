"""Label one section, and write its files, its figures and its record."""

import json
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from bids_unet._version import __version__
from bids_unet.models._section_spec import MAIN_LABELS
from bids_unet.models._section_store import SectionModel
from bids_unet.reports._boilerplate import describe_sections
from bids_unet.reports._legends import region_colour
from bids_unet.reports._record import RECORD_ENDING, Area, ScanRecord, digest_of
from bids_unet.reports._section_figures import draw_section
from bids_unet.sections._outlines import as_geojson
from bids_unet.sections._reading import PixelSize, read_section
from bids_unet.sections._segment import LabelledImage, Measures, segment_section
from bids_unet.utils._files import atomic_path, write_json, write_text, write_tsv

_COLUMNS = {
    'index': "The region's value in the label image.",
    'name': 'Its name.',
    'color': 'Its colour in the report and the outlines.',
    'score': "The U-Net's mean probability within it, or a Mask R-CNN's score for it.",
    'box_x': 'The leftmost column of its pixels, from 0.',
    'box_y': 'Their top row, from 0.',
    'box_width': 'Of their box, in pixels.',
    'box_height': 'Of their box, in pixels.',
    'area_px': 'How many pixels it has.',
    'area_mm2': 'Their area, if the pixel size is known.',
    'mean_intensity': "The mean of the file's values in it, over all channels.",
}


class SectionTask(NamedTuple):
    path: Path
    prefix: str  # of its outputs' names
    source_uri: str
    pixel_size: PixelSize | None = None  # in place of the file's own
    channel: str | None = None
    review_reasons: tuple[str, ...] = ()


def process_section(
    task: SectionTask, model: SectionModel, folder: Path
) -> tuple[list[Path], list[Path]]:
    """Label a section and write its files. Return the derivatives, and the report's files."""
    image = read_section(task.path)
    review_reasons, notes = [*image.review_reasons, *task.review_reasons], list(image.notes)
    if (
        task.pixel_size
        and image.pixel_size
        and not np.allclose(task.pixel_size, image.pixel_size, 0.01)
    ):
        notes.append(f'The pixel size in the file, {_as_text(image.pixel_size)}, was overruled.')
    image = replace(
        image,
        pixel_size=task.pixel_size or image.pixel_size,
        review_reasons=review_reasons,
        notes=notes,
    )
    result = segment_section(image, model, task.channel)

    files = [
        file for name in model.spec.label_sets for file in _write_labels(result, name, task, folder)
    ]
    found = {name: [one.region for one in measures] for name, measures in result.measures.items()}
    figures = draw_section(
        folder / task.prefix,
        image.means,
        image.pixel_size[0] / image.pixel_size[1] if image.pixel_size else 1,
        {name: (result.labels[name], regions) for name, regions in found.items()},
    )
    record = _describe(result)
    record.figures = {kind: path.name for kind, path in figures.items()}
    return files, [*figures.values(), record.save(folder / f'{task.prefix}{RECORD_ENDING}')]


def _write_labels(result: LabelledImage, name: str, task: SectionTask, folder: Path) -> list[Path]:
    stem = task.prefix + ('' if name == MAIN_LABELS else f'_desc-{name}') + '_dseg'
    with atomic_path(folder / f'{stem}.png') as partial:
        Image.fromarray(result.at_full_size(name)).save(partial, compress_level=3)
    image, spec, assessment = result.image, result.model.spec, result.assessment
    channels = image.channels if len(image.channels) > 1 else []
    columns = _COLUMNS | {f'mean_intensity_{one}': f'In the channel {one}.' for one in channels}
    rows = [_row(measures, image.pixel_size)[: len(columns)] for measures in result.measures[name]]
    colours = {region.code: region_colour(region.code) for region in spec.label_sets[name]}
    sidecar = {
        'Sources': [task.source_uri],
        'SoftwareVersions': f'bids-unet {__version__}',
        'ModelName': spec.name,
        'ModelSHA256': result.model.checksum,
        'LabelNames': {region.code: region.name for region in spec.label_sets[name]},
        **({'PixelSize': image.pixel_size, 'PixelSizeUnits': 'um'} if image.pixel_size else {}),
        'Channel': task.channel or 'all',
        'Notes': image.notes,
        'Verdict': assessment.verdict,
        'VerdictReasons': assessment.reasons,
        'QualityFigures': {figure: round(v, 4) for figure, v in assessment.qc_metrics.items()},
        **{column: {'Description': text} for column, text in columns.items()},
    }
    return [
        folder / f'{stem}.png',
        write_tsv(folder / f'{stem}.tsv', list(columns), rows),
        write_text(folder / f'{stem}.geojson', json.dumps(as_geojson(result, name, colours))),
        write_json(folder / f'{stem}.json', sidecar),
    ]


def _row(measures: Measures, size: PixelSize | None) -> list[object]:
    region, score, box, pixels, means = measures
    levels = (float(f'{level:.6g}') for level in (np.mean(means), *means))
    naming = region.code, region.name, region_colour(region.code)
    return [*naming, round(score, 4), *box, pixels, _in_mm2(pixels, size), *levels]


def _in_mm2(pixels: int, size: PixelSize | None) -> float | None:
    return pixels * size[0] * size[1] / 1e6 if size else None


def _as_text(size: PixelSize) -> str:
    return f'{size[0]:.4g} x {size[1]:.4g} µm'


def _describe(result: LabelledImage) -> ScanRecord:
    image, spec, checksum = result.image, result.model.spec, result.model.checksum
    verdict, reasons, _, figures, *_ = result.assessment
    return ScanRecord(
        source=image.name,
        is_section=True,
        species=spec.species,
        model=spec.name,
        mask_digest=digest_of(b''.join(labels.tobytes() for labels in result.labels.values())),
        verdict=verdict,
        reasons=list(reasons),
        warnings=list(reasons),
        quality={name: round(value, 4) for name, value in figures.items()},
        facts={
            'Species': spec.species.capitalize(),
            'Pixels': f'{image.shape[1]} x {image.shape[0]}',
            'Pixel size': _as_text(image.pixel_size) if image.pixel_size else 'not known',
            'Channels': ', '.join(image.channels),
            **({'Turned by': f'{round(result.degrees)}°'} if figures else {}),
            'Model': f'{spec.name} ({checksum[:12]})',
        },
        corrections=image.notes,
        areas=[
            Area(name, r.code, r.name, round(score, 4), pixels, _in_mm2(pixels, image.pixel_size))
            for name, measures in result.measures.items()
            for r, score, _, pixels, _ in measures
        ],
        methods=[describe_sections(spec, checksum)],
    )
