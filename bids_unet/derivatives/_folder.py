"""The top of the output folder: its description, the subjects' reports and the citation."""

import glob
import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet._version import __version__
from bids_unet.dataset._listing import Listing
from bids_unet.dataset._naming import (
    CORRECTIONS,
    ENDINGS,
    FIGURES,
    MICROSCOPY,
    RAW_DATASET,
    BidsScan,
)
from bids_unet.derivatives import _outdated as outdated
from bids_unet.reports import _subject_page as pages
from bids_unet.reports._record import RECORD_ENDING, ScanRecord, read_record, read_record_if_any
from bids_unet.utils._files import read_user_text, remove_partials, write_json, write_text
from bids_unet.utils._locks import locked, output_lock

MODELS = 'models'
RATINGS = 'ratings'
_NAME = 'bids-unet'
_DESCRIPTION = 'dataset_description.json'
# BIDS has no rules yet for these.
_IGNORED: tuple[str, ...] = (
    '*.html',
    'logs',
    FIGURES,
    MODELS,
    '*_morph.tsv',
    '*_morph.json',
    'group*',
    RATINGS,
    CORRECTIONS,
    '*_xfm.*',
    '*_jacobian.*',
    '*_cohort-*',
    MICROSCOPY,
    'fmap',
    '*_boldref.*',
    '*_dwiref.*',
)


def check_output_dir(output_dir: Path, bids_dir: Path) -> None:
    """Refuse a folder in which we would overwrite, or mingle with, what is not ours."""
    instead = f'Choose a folder of its own, such as {bids_dir / "derivatives" / _NAME}.'
    output, source = output_dir.resolve(), bids_dir.resolve()
    if output.is_relative_to(source):
        parts = output.relative_to(source).parts
        if not parts or parts[0].startswith('sub-'):
            raise BidsUnetError(f'{output_dir}: is part of the input dataset. {instead}')
    if output.exists() and not output.is_dir():
        raise BidsUnetError(f'{output_dir}: is a file. {instead}')
    if (output / _DESCRIPTION).exists() and not _our_description(output_dir):
        raise BidsUnetError(f'{output_dir}: holds a dataset that {_NAME} did not write. {instead}')


def check_apart(folder: Path, inputs: Sequence[Path]) -> None:
    """Refuse to write into an input, except under its derivatives."""
    target = folder.resolve()
    for source in map(Path.resolve, inputs):
        if target.is_relative_to(source) and not target.is_relative_to(source / 'derivatives'):
            raise BidsUnetError(f'{folder}: is inside the input {source}. Choose another folder.')


def describe_output(output_dir: Path, bids_dir: Path) -> None:
    """Write the description and .bidsignore, keeping what the user added to them."""
    with locked(output_lock(output_dir, 'description')):
        for name in (_DESCRIPTION, '.bidsignore'):
            remove_partials(output_dir, name)
        _write_description(output_dir, bids_dir)
        _write_bidsignore(output_dir)


def _write_description(output_dir: Path, bids_dir: Path) -> None:
    earlier = _our_description(output_dir)
    description = {'Name': f'{_NAME} segmentations', 'BIDSVersion': '1.10.0'} | earlier
    description |= {
        'DatasetType': 'derivative',
        'GeneratedBy': [
            {'Name': _NAME, 'Version': __version__},
            *earlier.get('GeneratedBy', [])[1:],
        ],
        'DatasetLinks': earlier.get('DatasetLinks', {}) | {RAW_DATASET: bids_dir.as_uri()},
    }
    description.setdefault('SourceDatasets', [{'URL': bids_dir.as_uri()}])
    write_json(output_dir / _DESCRIPTION, description)


def _write_bidsignore(output_dir: Path) -> None:
    ignore = output_dir / '.bidsignore'
    lines = read_user_text(ignore).splitlines() if ignore.exists() else []
    write_text(ignore, '\n'.join(dict.fromkeys([*lines, *_IGNORED])) + '\n')


def record_failure(output_dir: Path, scan: BidsScan, message: str) -> None:
    result = scan.output('dseg', '.png') if scan.is_section else scan.output(ENDINGS['mask'])
    if (output_dir / result).exists():
        message += ' The files that an earlier run wrote for this scan are still there.'
    path = scan.record_path(output_dir)
    with locked(output_lock(output_dir, scan.subject)):
        earlier = read_record_if_any(path) or ScanRecord(source=scan.path.name)
        earlier.is_section = scan.is_section
        earlier.as_failed(message).save(path)


def reported_subjects(output_dir: Path) -> list[str]:
    return sorted({path.parts[-3] for path in record_files(output_dir)})


def write_report(output_dir: Path, subject: str) -> Path:
    """Write a subject's page, from the records of this run and of earlier ones."""
    figures_dir = output_dir / subject / FIGURES
    with locked(output_lock(output_dir, subject)):
        remove_partials(output_dir, f'{subject}.html')
        records, left_out = subject_records(output_dir, subject)
        page = output_dir / f'{subject}.html'
        return pages.write_subject_report(page, records, figures_dir, left_out=left_out)


def subject_records(output_dir: Path, subject: str) -> tuple[list[ScanRecord], list[ScanRecord]]:
    """Read those that count, and those that are marked as outdated."""
    marked = outdated.read_outdated(output_dir, subject)
    records: tuple[list[ScanRecord], list[ScanRecord]] = [], []
    for path in record_files(output_dir, subject):
        record = read_record(path)
        records[outdated.result_of(path, record) in marked].append(record)
    return records


def mark_outdated(output_dir: Path, bids_dir: Path, listings: Mapping[str, Listing]) -> list[str]:
    """Mark the results whose scans are gone, and redo the pages with them. Returns warnings."""
    found, changed = {}, []
    for subject, listing in listings.items():
        if not (output_dir / subject).is_dir() or not outdated.can_tell(
            bids_dir / subject, listing
        ):
            continue
        with locked(output_lock(output_dir, subject)):
            found[subject] = outdated.find_outdated(
                list(_results(output_dir, subject)), bids_dir, listing
            )
            if found[subject] != outdated.read_outdated(output_dir, subject):
                outdated.write_outdated(output_dir, subject, found[subject])
                changed.append(subject)
    for subject in changed:
        write_report(output_dir, subject)
    if changed:
        write_citation(output_dir)
    return outdated.describe_outdated(found)


def removed_subjects(output_dir: Path, bids_dir: Path) -> dict[str, Listing]:
    """List those that have results, and no folder in the dataset that the results came from."""
    if _our_description(output_dir).get('DatasetLinks', {}).get(RAW_DATASET) != bids_dir.as_uri():
        return {}
    return {
        s: Listing() for s in reported_subjects(output_dir) if not os.path.lexists(bids_dir / s)
    }


def _results(output_dir: Path, subject: str) -> dict[outdated.Result, ScanRecord]:
    """Skip a damaged record, which is the concern of its own subject's report."""
    records = {path: read_record_if_any(path) for path in record_files(output_dir, subject)}
    return {outdated.result_of(path, record): record for path, record in records.items() if record}


def write_citation(output_dir: Path) -> None:
    """Write the methods of every scan in the folder, whichever run wrote it."""
    with locked(output_lock(output_dir, 'citation')):
        records = []
        for subject in reported_subjects(output_dir):
            marked = outdated.read_outdated(output_dir, subject)
            records += [r for one, r in _results(output_dir, subject).items() if one not in marked]
        if methods := pages.methods_of(records):
            remove_partials(output_dir / 'logs', 'CITATION.*')
            pages.write_citation(output_dir / 'logs', methods)


def record_files(output_dir: Path, subject: str | None = None) -> list[Path]:
    folders = glob.escape(subject) if subject else 'sub-*'
    return sorted(output_dir.glob(f'{folders}/{FIGURES}/sub-*{RECORD_ENDING}'))


def is_ours(output_dir: Path) -> bool:
    return bool(_our_description(output_dir))


def _our_description(output_dir: Path) -> dict[str, Any]:
    with suppress(BidsUnetError, ValueError, LookupError, TypeError):
        description = json.loads(read_user_text(output_dir / _DESCRIPTION))
        if description['GeneratedBy'][0]['Name'] == _NAME:
            return dict(description)
    return {}
