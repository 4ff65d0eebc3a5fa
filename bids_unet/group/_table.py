"""group.tsv and group_ratings.tsv, each with its data dictionary."""

from collections.abc import Sequence
from pathlib import Path

from bids_unet._qc_metrics import SCAN_METRICS, SECTION_METRICS, SPACE_METRICS
from bids_unet.group._scans import StudyScan, volume_column
from bids_unet.ratings._exports import NO_TIME
from bids_unet.ratings._panel import Panel
from bids_unet.utils._tables import Column, write_described_table

GRADE_MEANINGS = {
    'good': 'No error worth noting.',
    'fair': 'Slightly inaccurate at the edge.',
    'poor': 'Most of the brain is found, but with large errors, such as missing tissue.',
    'bad': 'Much of the mask is wrong.',
}
_SCAN: Column = {'Description': "The start of the names of the scan's outputs."}
_COLUMNS: dict[str, Column] = {
    'scan': _SCAN,
    'participant_id': {'Description': 'The subject.'},
    'session_id': {'Description': 'The session.'},
    'source': {'Description': 'The file that was segmented.'},
    'contrast': {'Description': 'Its BIDS suffix.'},
    'species': {'Description': "The model's species."},
    'model': {'Description': 'The model that segmented it.'},
    'mask_source': {
        'Description': 'Where the brain mask came from.',
        'Levels': {
            'model': 'The model made it.',
            'supplied': 'It was given with --corrections, and all volumes follow it.',
        },
    },
    'verdict': {
        'Description': 'The worst result of the automatic checks.',
        'Levels': {
            'pass': 'No sign of a wrong result.',
            'review': 'Look at the mask, the tissues and any registration before you use them.',
            'fail': 'The mask or the tissues are most likely wrong.',
            'error': 'No mask was made.',
            'unchecked': 'Written by a release that gave no verdict.',
        },
    },
    'mask_verdict': {'Description': 'The verdict on the mask alone.'},
    'tissue_verdict': {'Description': 'The verdict on the tissues alone, if there are any.'},
    'reasons': {'Description': 'Why it did not pass.'},
    'warnings': {'Description': 'What limits the result, even if the mask is right.'},
    'omissions': {'Description': 'Why a volume is missing.'},
    'outlier_in': {'Description': 'Where it lies far from the scans of its species and contrast.'},
    'rating': {
        'Description': "The raters' consensus.",
        'Levels': GRADE_MEANINGS | {'unsettled': 'The raters disagree.'},
    },
    **{name: {'Description': figure.description} for name, figure in SCAN_METRICS.items()},
}
_RATING_COLUMNS: dict[str, Column] = {
    'scan': _SCAN,
    'rater': {'Description': "The rater's name; consensus for a grade that was settled together."},
    'grade': {'Description': 'The quality of the brain mask.', 'Levels': GRADE_MEANINGS},
    'comment': {'Description': "The rater's comment."},
    'mask': {'Description': 'A digest of the mask that was seen.'},
    'time': {'Description': 'When it was rated.'},
}


def write_group_table(path: Path, scans: Sequence[StudyScan], panel: Panel) -> None:
    labels = dict.fromkeys((v[0], v[2]) for scan in scans for v in scan.record.volumes)
    volumes: dict[str, Column] = {
        volume_column(group, name): {'Description': f'{name}, in the {group}.', 'Units': 'mm^3'}
        for group, name in labels
    }
    registration: dict[str, Column] = {
        name: {'Description': metric.description}
        for name, metric in SPACE_METRICS.items()
        if any(name in scan.record.quality for scan in scans)
    }
    columns = _COLUMNS | registration | volumes
    if any(scan.record.is_section for scan in scans):
        columns |= {name: {'Description': one.description} for name, one in SECTION_METRICS.items()}
    areas = sorted(area[:3] for scan in scans for area in scan.record.areas)
    for unit, text in (('px', 'pixels'), ('mm2', 'mm^2')):
        columns |= {
            volume_column(group, name, unit): {'Description': f'{name}: area.', 'Units': text}
            for group, _, name in areas
        }
    write_described_table(path, columns, [_row(scan, panel) for scan in scans])


def write_ratings_table(path: Path, panel: Panel) -> None:
    rows = [
        rating.model_dump()
        | {'scan': scan, 'rater': rater}
        | {'time': None if rating.time == NO_TIME else rating.time.isoformat()}
        for scan, ratings in panel.ratings.items()
        for rater, rating in ratings.items()
    ]
    write_described_table(path, _RATING_COLUMNS, rows)


def _row(scan: StudyScan, panel: Panel) -> dict[str, object]:
    record = scan.record
    return {
        'scan': scan.name,
        'participant_id': scan.subject if scan.subject.startswith('sub-') else None,
        'session_id': next((part for part in scan.name.split('_') if part[:4] == 'ses-'), None),
        'source': record.name,
        'contrast': record.contrast,
        'species': record.species,
        'model': record.model,
        'mask_source': record.mask_source,
        'verdict': record.status,
        'mask_verdict': record.mask_verdict,
        'tissue_verdict': record.tissue_verdict,
        'reasons': record.error or ' '.join(record.reasons),
        'warnings': ' '.join(text for text in record.warnings if text not in record.reasons),
        'omissions': ' '.join(record.omissions),
        'outlier_in': ','.join(scan.outlier_in),
        'rating': panel.consensus(scan.name),
        **scan.values,
        **{volume_column(area.label_set, area.name, 'px'): area.pixels for area in record.areas},
        **{volume_column(area.label_set, area.name, 'mm2'): area.mm2 for area in record.areas},
    }
