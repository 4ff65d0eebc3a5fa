"""The overview of a study, and the page on which its masks are rated."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

from bids_unet._qc_metrics import ALL_METRICS
from bids_unet._version import __version__
from bids_unet.group import _scans as study
from bids_unet.group._correcting import TO_CORRECT, Correcting, Steps, commands_for
from bids_unet.group._scans import StudyScan
from bids_unet.group._table import GRADE_MEANINGS
from bids_unet.ratings._files import FORMAT_VERSION
from bids_unet.ratings._panel import CONSENSUS, Panel
from bids_unet.reports._box_plot import Point, box_plot
from bids_unet.reports._html import as_number, counted, were, write_page
from bids_unet.reports._legends import LABELS, SCAN

_CHECKS = {
    'mask': 'its volume, and by the Dice that was expected of it and of any gray matter, given the '
    "networks' uncertainty, their agreement and the fit to the atlas",
    'section': 'how well the network recognised it, the agreement of turned and mirrored views and '
    'the field of view',
}


def write_overview(
    path: Path,
    dataset: str,
    scans: Sequence[StudyScan],
    panel: Panel,
    ratings: Mapping[str, Any] | None,
    problems: Sequence[str],
    correcting: Correcting,
) -> Path:
    poor = (scan for scan in scans if panel.consensus(scan.name) in TO_CORRECT)
    steps = [correcting.steps[scan.name] for scan in poor if scan.name in correcting.steps]
    counts = Counter(scan.record.status for scan in study.worst_first(scans))
    return write_page(
        path,
        'group.html',
        title=f'{dataset}: group report',
        counts=counts,
        problems=problems,
        rating_page=f'{path.stem}_rating.html',
        table=f'{path.stem}.tsv',
        command=_command(path),
        doubtful=[s for s in study.worst_first(scans) if s.record.status != 'pass' or s.outlier_in],
        titles=study.screened_columns(scans),
        cohorts={name: _plots(cohort) for name, cohort in study.by_cohort(scans).items()},
        outliers=study,
        scans={scan.name: scan for scan in scans},
        supplied=[scan for scan in scans if scan.record.mask_source == 'supplied'],
        steps=steps,
        commands=[*commands_for(steps), correcting.group],
        panel=panel,
        ratings=ratings,
        methods=[*_describe_checks(scans), *([ratings['methods']] if ratings else [])],
        references=[],
    )


def write_rating_page(
    path: Path, dataset: str, scans: Sequence[StudyScan], panel: Panel, correcting: Correcting
) -> Path:
    titles = study.screened_columns(scans)
    data = {
        'formatVersion': FORMAT_VERSION,
        'dataset': dataset,
        'consensus': CONSENSUS,
        'toCorrect': TO_CORRECT,
        'groupCommand': correcting.group,
        'items': [
            _to_rate(s, panel, titles, correcting.steps.get(s.name))
            for s in study.worst_first(scans)
            if not s.record.error
        ],
    }
    return write_page(
        path,
        'rating.html',
        ('task.js', 'zip.js', 'rating_files.js', 'enlarge.js', 'correcting.js', 'rating.js'),
        title=f'{dataset}: rating',
        grades=GRADE_MEANINGS,
        data=data,
        command=_command(path),
        second_overlay='Subfields' if all(s.record.is_section for s in scans) else 'Tissues',
    )


def _command(page: Path) -> str:
    return 'the group level' if page.name.startswith('group') else 'bids-unet sections'


def _describe_checks(scans: Sequence[StudyScan]) -> list[str]:
    paragraphs = []
    for noun, checks in _CHECKS.items():
        records = (s.record for s in scans if s.record.is_section == (noun == 'section'))
        if counts := Counter(record.verdict for record in records if record.verdict):
            paragraphs.append(
                f'bids-unet {__version__} checked each {noun} automatically, by {checks}. Of '
                f'{counted(counts.total(), noun)}, {counts["pass"]} passed, '
                f'{were(counts["review"])} marked for review and {counts["fail"]} failed.'
            )
    if supplied := sum(scan.record.mask_source == 'supplied' for scan in scans):
        paragraphs.append(
            f"Of the brain masks, {were(supplied)} supplied in place of the model's. The checks, "
            'volumes and any ratings of those scans are of the supplied masks.'
        )
    return paragraphs


def _plots(cohort: Sequence[StudyScan]) -> dict[str, object]:
    """Plot the figures that vary, and name the others with their value."""
    volumes = [scan.values.get(study.BRAIN_VOLUME, 0) for scan in cohort]
    unit, per_unit = ('ml', 1000) if max(volumes) > 5000 else ('mm³', 1)
    plots, constants = [], []
    for column, title in study.screened_columns(cohort).items():
        is_volume = column not in ALL_METRICS
        points = [
            Point(
                s.values[column] / (per_unit if is_volume else 1), s.name, s.link, _kind(s, column)
            )
            for s in cohort
            if column in s.values
        ]
        note = unit if is_volume else ''
        if len(values := {point.value for point in points}) > 1:
            plots.append(box_plot(title, {'': points}, note))
        elif values:
            constants.append(f'{title.lower()} ({f"{as_number(values.pop())} {note}".strip()})')
    return {'size': len(cohort), 'plots': list(filter(None, plots)), 'constants': constants}


def _kind(scan: StudyScan, column: str) -> str:
    if scan.record.status in ('review', 'fail'):
        return scan.record.status
    return 'outlier' if column in scan.outlier_in else 'plain'


def _to_rate(
    scan: StudyScan, panel: Panel, titles: Mapping[str, str], steps: Steps | None
) -> dict[str, object]:
    record = scan.record
    overlays = [kind for kind in record.figures if kind.startswith(LABELS)]
    overlays = overlays or ['mask', 'tissue5' if 'tissue5' in record.figures else 'tissues']
    pictures = {
        role: quote(f'{scan.figures_dir}/{Path(record.figures[kind]).name}')
        for role, kind in zip((SCAN, 'mask', 'tissues'), (SCAN, *overlays), strict=False)
        if kind in record.figures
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
        'slices': record.slices.get(SCAN),
        'isSupplied': record.mask_source == 'supplied',
        'steps': steps._asdict() if steps else None,
        'grades': list(panel.grades(scan.name).items()),
    }
