"""A subject's report, and the page with the citation."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from PIL import Image

from bids_unet._qc_metrics import ALL_METRICS
from bids_unet.reports import _boilerplate as boilerplate
from bids_unet.reports._html import embedded, write_page
from bids_unet.reports._legends import (
    ALIGNED,
    LABELS,
    LEGENDS,
    PARCELS,
    REGIONS,
    REGISTRATION,
    SCAN,
    SPACE,
    SPACE_JACOBIAN,
    VOLUME_RATIO,
    Contour,
    Legend,
    region_colour,
    regions_legend,
)
from bids_unet.reports._record import ScanRecord
from bids_unet.utils._files import write_text

# The figures of further scans are linked, so that a page with many sessions stays small.
_MOST_EMBEDDED_BYTES = 1_300_000
_VOLUME_TITLES = {
    'mask': 'Mask',
    'intracranial': 'Inside the skull',
    'lesions': 'Lesions',
    'tissues': 'Three tissues',
    'tissue5': 'Five tissues',
    'regions': 'Regions',
}


class _Picture(NamedTuple):
    address: str
    width: int
    height: int
    slices: str


def write_subject_report(
    path: Path,
    records: Sequence[ScanRecord],
    figures_dir: Path,
    links: Mapping[str, str] | None = None,
    left_out: Sequence[ScanRecord] = (),
) -> Path:
    scans, total_bytes = list[dict[str, object]](), 0
    for record in records:
        files = {kind: figures_dir / Path(name).name for kind, name in record.figures.items()}
        total_bytes += sum(file.stat().st_size for file in files.values() if file.is_file())
        is_linked = bool(scans and files) and total_bytes > _MOST_EMBEDDED_BYTES
        pictures = {
            kind: _picture(file, path, is_linked, record.slices.get(kind, ''))
            for kind, file in files.items()
        }
        scans.append(
            {
                'record': record,
                'name': record.name,
                'is_linked': is_linked,
                'plain': pictures.get(SCAN),
                'figures': [(legend, pictures[kind]) for kind, legend in _legends(record).items()],
                'volumes': _volume_tables(record),
            }
        )
    return write_page(
        path,
        'subject.html',
        ['enlarge.js'] if any(record.slices for record in records) else [],
        title=path.stem,
        scans=scans,
        qc_metrics=ALL_METRICS,
        links=links or {},
        left_out=[record.name for record in left_out],
        **_methods(methods_of(records)),
    )


def write_citation(folder: Path, paragraphs: Sequence[str]) -> None:
    write_text(folder / 'CITATION.md', boilerplate.as_markdown(paragraphs))
    write_text(folder / 'CITATION.bib', boilerplate.as_bibtex(paragraphs))
    write_page(folder / 'CITATION.html', 'page.html', title='Citation', **_methods(paragraphs))


def methods_of(records: Sequence[ScanRecord]) -> list[str]:
    return list(dict.fromkeys(paragraph for record in records for paragraph in record.methods))


def _methods(paragraphs: Sequence[str]) -> dict[str, list[str]]:
    return {
        'methods': [boilerplate.with_authors(paragraph) for paragraph in paragraphs],
        'references': boilerplate.bibliography(paragraphs),
    }


def _legends(record: ScanRecord) -> dict[str, Legend]:
    """Return the legends of the record's figures."""
    legends = {kind: legend for kind, legend in LEGENDS.items() if kind in record.figures}
    for kind in record.figures:
        if kind == REGIONS:
            legends[kind] = regions_legend(record.volumes)
        elif kind != (name := kind.removeprefix(LABELS)):
            areas = (area for area in record.areas if area.label_set == name)
            contours = (Contour(area.name, region_colour(area.code), ()) for area in areas)
            legends[kind] = Legend(name.capitalize(), tuple(contours))
        elif kind != (name := kind.removeprefix(SPACE)):
            legends[kind] = REGISTRATION._replace(title=f'Registration to {name}')
        elif kind != (name := kind.removeprefix(SPACE_JACOBIAN)):
            legends[kind] = Legend(f'Jacobian in {name}', scale=VOLUME_RATIO, is_overlay=False)
        elif kind != (name := kind.removeprefix(PARCELS)):
            legends[kind] = Legend(f'Parcels of {name}')
        elif kind == ALIGNED and record.alignment:
            title = f'Alignment with {record.alignment.reference}'
            legends[kind] = REGISTRATION._replace(title=title, contours=REGISTRATION.contours[:1])
    return legends


def _volume_tables(record: ScanRecord) -> dict[str, list[tuple[str, str]]]:
    tables: dict[str, list[tuple[str, str]]] = {}
    decimals = 0 if any(mm3 > 20_000 for *_, mm3 in record.volumes) else 2
    for segmentation, _, name, mm3 in record.volumes:
        title = _VOLUME_TITLES.get(segmentation, segmentation)
        tables.setdefault(title, []).append((name, f'{mm3:,.{decimals}f}'))
    return tables


def _picture(file: Path, page: Path, is_linked: bool, slices: str) -> _Picture | None:
    try:
        with Image.open(file) as image:
            width, height = image.size
    except OSError:
        return None
    address = quote(file.relative_to(page.parent).as_posix()) if is_linked else embedded(file)
    return _Picture(address, width, height, slices)
