"""Select scans from a BIDS dataset."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query
from bids_validator import BIDSValidator

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._filters import Filters
from bids_unet.dataset._naming import (
    EXTENSIONS,
    MICROSCOPY,
    OTHER_DATATYPES,
    SECTION_EXTENSIONS,
    SECTION_SUFFIXES,
)
from bids_unet.utils._files import read_user_text

_SKIP = 'or pass --skip-bids-validation'


def list_subjects(root: Path) -> list[str]:
    """With `sub-`."""
    if not root.is_dir():
        raise BidsUnetError(f'{root}: no such folder. Give the root of a BIDS dataset.')
    subjects = sorted(path.name for path in root.glob('sub-*') if path.is_dir())
    if not subjects:
        raise BidsUnetError(
            f'{root}: has no scans, as it has no sub-* folder. Give the root of a BIDS dataset, '
            'or use `bids-unet segment` for single files.'
        )
    return subjects


def check_description(root: Path) -> None:
    path = root / 'dataset_description.json'
    if not path.is_file():
        raise BidsUnetError(f'{path}: is missing, and BIDS requires it. Add it, {_SKIP}.')
    try:
        content = json.loads(read_user_text(path))
    except ValueError as error:
        raise BidsUnetError(f'{path}: is not valid JSON ({error}). Correct it, {_SKIP}.') from error
    for field in ('Name', 'BIDSVersion'):
        if not isinstance(content, dict) or field not in content:
            raise BidsUnetError(f'{path}: lacks {field}, which BIDS requires. Add it, {_SKIP}.')


def check_name(path: Path, root: Path) -> None:
    if not BIDSValidator().is_bids('/' + path.relative_to(root).as_posix()):
        raise BidsUnetError(f'{path}: is not a valid BIDS name. Rename it, {_SKIP}.')


def find_scans(
    root: Path,
    subjects: Sequence[str],
    sessions: Sequence[str],
    suffixes: Sequence[str],
    filters: Filters,
) -> dict[str, list[Path]]:
    """The scans of each subject, of which no other subject's folder is read."""
    wanted = '|'.join(re.escape(subject) for subject in subjects)
    others = re.compile(rf'^/(?!({wanted})(/|$))|/\.')
    indexer = BIDSLayoutIndexer(validate=False, ignore=[others], index_metadata=False)
    layout = BIDSLayout(root, validate=False, indexer=indexer, config='bids')
    found: dict[str, set[Path]] = {subject: set() for subject in subjects}
    for suffix in suffixes:
        query: dict[str, Any] = {
            'datatype': OTHER_DATATYPES.get(suffix, 'anat'),
            'suffix': suffix,
            'extension': list(EXTENSIONS),
            'part': ['mag', Query.NONE],
        }
        if suffix in SECTION_SUFFIXES:
            query |= {'datatype': MICROSCOPY, 'extension': list(SECTION_EXTENSIONS)}
        query |= filters.get(suffix, {})
        for file in layout.get(**query, invalid_filters='allow'):
            path = root / Path(file.path).relative_to(layout.root)
            subject, folder = path.relative_to(root).parts[:2]
            if not sessions or folder in sessions:
                found[subject].add(path)
    return {subject: sorted(paths) for subject, paths in found.items()}
