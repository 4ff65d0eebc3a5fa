"""Read participants.tsv. Subjects are named in lower case, with `sub-`."""

import re
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.models._species import binomial
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import read_table

_ID = 'participant_id'


def read_species(path: Path) -> dict[str, str]:
    """Subjects whose species is not stated are left out."""
    if not path.exists() and not path.is_symlink():
        return {}
    # Anywhere, not only in the first line: a species must never be overlooked for a title row.
    pattern = r'(^|[\t,;])[ "]*species[ "]*($|[\t,;])'
    if not re.search(pattern, read_user_text(path), re.IGNORECASE | re.MULTILINE):
        return {}
    species: dict[str, str] = {}
    for row in read_table(path, _ID, 'species'):
        subject, name = _subject_of(row), binomial(row['species'])
        if name and species.setdefault(subject, name) != name:
            raise BidsUnetError(f'{path}: gives {subject} two species. Keep one of its rows.')
    return species


def read_columns(path: Path) -> dict[str, dict[str, str]]:
    """For each column, the value of each subject that has one."""
    if not path.exists() and not path.is_symlink():
        return {}
    columns: dict[str, dict[str, str]] = {}
    for row in read_table(path, _ID):
        subject = _subject_of(row)
        for name in row.keys() - {_ID, ''}:
            values = columns.setdefault(name, {})
            if row[name] and values.setdefault(subject, row[name]).lower() != row[name].lower():
                raise BidsUnetError(
                    f'{path}: gives {subject} two values of {name}. Keep one of its rows.'
                )
    return dict(sorted(columns.items()))


def _subject_of(row: dict[str, str]) -> str:
    return 'sub-' + row[_ID].lower().removeprefix('sub-')
