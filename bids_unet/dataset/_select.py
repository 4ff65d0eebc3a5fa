"""Select scans from a BIDS dataset."""

import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from bids.layout import Query
from bids_validator import BIDSValidator

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._filters import Filter, Filters, entities_of, passes
from bids_unet.dataset._listing import Listing, list_images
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
    """List the subjects' folders, with `sub-`. A link that leads nowhere counts as one."""
    if not root.is_dir():
        raise BidsUnetError(f'{root}: no such folder. Give the root of a BIDS dataset.')
    paths = (path for path in root.iterdir() if path.name.startswith('sub-'))
    subjects = sorted(
        p.name for p in paths if os.path.isdir(p) or not (p.suffix or os.path.exists(p))
    )
    if not subjects:
        raise BidsUnetError(
            f'{root}: has no scans, as it has no sub-* folder. Give the root of a BIDS dataset, '
            'or use `bids-unet segment` for single files.'
        )
    return subjects


def subjects_if_any(root: Path) -> list[str]:
    """List them for work that can do without the dataset."""
    try:
        return list_subjects(root)
    except (BidsUnetError, OSError):
        return []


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
    """Find the scans of each subject, and fail if a folder that may hold one cannot be read."""
    criteria, listings = Criteria(root, sessions, suffixes, filters), list_images(root, subjects)
    for listing in listings.values():
        for message in criteria.obstacles(listing):
            raise BidsUnetError(message)
    return {subject: criteria.select(listing.images) for subject, listing in listings.items()}


@dataclass(frozen=True)
class Criteria:
    """What makes an image one of the scans that are wanted."""

    root: Path
    sessions: Sequence[str]
    suffixes: Sequence[str]
    filters: Filters

    def select(self, images: Iterable[Path]) -> list[Path]:
        queries = [self._query(suffix) for suffix in self.suffixes]
        selected = []
        for path in images:
            relative = path.relative_to(self.root)
            if not self.sessions or relative.parts[1] in self.sessions:
                entities = entities_of(relative)
                if any(passes(entities, query) for query in queries):
                    selected.append(path)
        return sorted(selected)

    def excuses(self, listing: Listing) -> bool:
        """Tell whether the dataset itself says that a subject has no scan to take."""
        return not listing.is_participant or bool(self.select(listing.ignored))

    def obstacles(self, listing: Listing) -> list[str]:
        """Tell of the unreadable folders that may hold a wanted scan."""
        datatypes = [name for suffix in self.suffixes for name in self._query(suffix)['datatype']]
        messages = []
        for folder, message in listing.unreadable.items():
            _, *below = folder.relative_to(self.root).parts
            if below and self.sessions and below[0] not in self.sessions:
                continue
            if not below or folder.name.startswith('ses-') or folder.name in datatypes:
                messages.append(message)
        return messages

    def _query(self, suffix: str) -> Filter:
        is_section = suffix in SECTION_SUFFIXES
        usual: Filter = {
            'datatype': [MICROSCOPY] if is_section else [*OTHER_DATATYPES.get(suffix, ['anat'])],
            'suffix': [suffix],
            'extension': [*(SECTION_EXTENSIONS if is_section else EXTENSIONS)],
            'part': ['mag', Query.NONE],
        }
        return usual | self.filters.get(suffix, {})
