"""The overview of a study, and the page on which its masks are rated."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bids_unet._quality import QUALITY_FIGURES
from bids_unet._version import __version__
from bids_unet.group import _scans as study
from bids_unet.group._scans import StudyScan
from bids_unet.group._table import GRADE_MEANINGS
from bids_unet.ratings._files import FORMAT_VERSION
from bids_unet.ratings._panel import CONSENSUS, Panel
from bids_unet.reports._box_plot import Point, box_plot
from bids_unet.reports._html import write_page
from bids_unet.reports._legends import SCAN

RATING_PAGE = 'group_rating.html'


def write_overview(
    path: Path,
    dataset: str,
    scans: Sequence[StudyScan],
    panel: Panel,
    ratings: Mapping[str, Any] | None,
    problems: Sequence[str],
) -> Path:
    counts = Counter(scan.record.status for scan in study.worst_first(scans))
    checked = sum(counts[verdict] for verdict in ('pass', 'review', 'fail'))
    automatic = (
        f'bids-unet {__version__} checked each mask automatically, by its volume, its fit to the '
        "atlas, the network's uncertainty, the contrast along its edge and the field of view. Of "
        f'{checked} masks, {counts["pass"]} passed, {counts["review"]} were marked for review and '
        f'{counts["fail"]} failed.'
    )
    return write_page(
        path,
        'group.html',
        title=f'{dataset}: group report',
        counts=counts,
        problems=problems,
        rating_page=RATING_PAGE,
        doubtful=[s for s in study.worst_first(scans) if s.record.status != 'pass' or s.outlier_in],
        titles=study.screened_columns(scans),
        cohorts={name: _plots(cohort) for name, cohort in study.by_cohort(scans).items()},
        outliers=study,
        scans={scan.name: scan for scan in scans},
        panel=panel,
        ratings=ratings,
        methods=[automatic, *([ratings['methods']] if ratings else [])],
        references=[],
    )


def write_rating_page(folder: Path, dataset: str, scans: Sequence[StudyScan], panel: Panel) -> Path:
    titles = study.screened_columns(scans)
    data = {
        'formatVersion': FORMAT_VERSION,
        'dataset': dataset,
        'consensus': CONSENSUS,
        'items': [
            _to_rate(s, panel, titles) for s in study.worst_first(scans) if not s.record.error
        ],
    }
    return write_page(
        folder / RATING_PAGE,
        'rating.html',
        ('task.js', 'zip.js', 'rating_files.js', 'rating.js'),
        title=f'{dataset}: rating',
        grades=GRADE_MEANINGS,
        data=data,
    )


def _plots(cohort: Sequence[StudyScan]) -> list[dict[str, object]]:
    volumes = [scan.values.get(study.BRAIN_VOLUME, 0) for scan in cohort]
    unit, per_unit = ('ml', 1000) if max(volumes) > 5000 else ('mm³', 1)
    plots = []
    for column, title in study.screened_columns(cohort).items():
        is_volume = column not in QUALITY_FIGURES
        points = [
            Point(
                s.values[column] / (per_unit if is_volume else 1), s.name, s.link, _kind(s, column)
            )
            for s in cohort
            if column in s.values
        ]
        plots.append(box_plot(title, {'': points}, unit if is_volume else ''))
    return [plot for plot in plots if plot]


def _kind(scan: StudyScan, column: str) -> str:
    if scan.record.status in ('review', 'fail'):
        return scan.record.status
    return 'outlier' if column in scan.outlier_in else 'plain'


def _to_rate(scan: StudyScan, panel: Panel, titles: Mapping[str, str]) -> dict[str, object]:
    record = scan.record
    pictures = {
        kind: quote(f'{scan.figures_dir}/{Path(name).name}')
        for kind, name in record.figures.items()
        if kind in (SCAN, 'mask', 'tissues')
    }
    outliers = ', '.join(titles[column].lower() for column in scan.outlier_in)
    return {
        'scan': scan.name,
        'source': record.name,
        'mask': record.mask_digest,
        'status': record.status,
        'reasons': record.reasons or ([f'An outlier in: {outliers}.'] if outliers else []),
        'link': scan.link,
        'pictures': pictures,
        'grades': list(panel.grades(scan.name).items()),
    }
