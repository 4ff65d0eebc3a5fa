"""The top of the output folder: its description, the subjects' reports and the citation."""

import glob
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet._version import __version__
from bids_unet.dataset._naming import FIGURES, MICROSCOPY, RAW_DATASET, BidsScan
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
    '*_xfm.*',
    '*_jacobian.*',
    MICROSCOPY,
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
    """What the user added to either file is kept."""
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
    ending = 'dseg.png' if scan.is_section else 'desc-brain_mask.nii.gz'
    if (output_dir / scan.relative.parent / f'{scan.prefix}_{ending}').exists():
        message += ' The files that an earlier run wrote for this scan are still there.'
    path = scan.record_path(output_dir)
    with locked(output_lock(output_dir, scan.subject)):
        earlier = read_record_if_any(path) or ScanRecord(source=scan.path.name)
        earlier.is_section = scan.is_section
        earlier.as_failed(message).save(path)


def reported_subjects(output_dir: Path) -> list[str]:
    return sorted({path.parts[-3] for path in record_files(output_dir)})


def write_report(output_dir: Path, subject: str) -> Path:
    """From the records of this run and of earlier ones."""
    figures_dir = output_dir / subject / FIGURES
    with locked(output_lock(output_dir, subject)):
        remove_partials(output_dir, f'{subject}.html')
        records = [read_record(path) for path in record_files(output_dir, subject)]
        return pages.write_subject_report(output_dir / f'{subject}.html', records, figures_dir)


def write_citation(output_dir: Path) -> None:
    """For every scan in the folder, whichever run wrote it."""
    with locked(output_lock(output_dir, 'citation')):
        # A damaged record is the concern of its own subject's report.
        records = list(filter(None, map(read_record_if_any, record_files(output_dir))))
        if methods := pages.methods_of(records):
            remove_partials(output_dir / 'logs', 'CITATION.*')
            pages.write_citation(output_dir / 'logs', methods)


def record_files(output_dir: Path, subject: str | None = None) -> list[Path]:
    folders = glob.escape(subject) if subject else 'sub-*'
    return sorted(output_dir.glob(f'{folders}/{FIGURES}/sub-*{RECORD_ENDING}'))


def _our_description(output_dir: Path) -> dict[str, Any]:
    with suppress(BidsUnetError, ValueError, LookupError, TypeError):
        description = json.loads(read_user_text(output_dir / _DESCRIPTION))
        if description['GeneratedBy'][0]['Name'] == _NAME:
            return dict(description)
    return {}
