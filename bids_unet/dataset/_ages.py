"""Read how old a subject was at a scan. An age that cannot be read is unknown, and no error."""

import os
import re
from contextlib import suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import BidsScan
from bids_unet.dataset._participants_tsv import Participants, loose_label, read_participants
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import parse_json, read_table

_UNITS_PER_YEAR = {
    **dict.fromkeys(('year', 'yr', 'y', 'a'), 1.0),
    **dict.fromkeys(('month', 'mon', 'mo', 'm'), 12.0),
    **dict.fromkeys(('week', 'wk', 'w'), 365.25 / 7),
    **dict.fromkeys(('day', 'd'), 365.25),
}
# As in 34, 0,5, 89+, >89, 6 months and DICOM's 006M.
_AGE = re.compile(r'[>≥]?=? *(\d+(?:[.,]\d*)?|[.,]\d+) *\+? *([a-z]*)')
_NOT_FROM_BIRTH = re.compile('gestation|menstrua|concept')
_OLDEST = 125  # above it lie codes for a missing value, and units that were not stated


class Ages:
    def __init__(self, root: Path) -> None:
        self._root, self._table = root, Participants(root / 'participants.tsv')
        with suppress(BidsUnetError):
            self._table = read_participants(self._table.path)

    def in_years(self, scan: BidsScan) -> float | None:
        """Give the age in the subject's table of sessions, or else that in participants.tsv."""
        sessions = self._root / scan.subject / f'{scan.subject}_sessions.tsv'
        dictionaries = [self._root / 'participants.json']
        with suppress(BidsUnetError):
            if text := _age_at_session(sessions, scan.session):
                dictionaries[:0] = [sessions.with_suffix('.json'), self._root / 'sessions.json']
            if text := text or self._table.value(scan.subject, 'age'):
                return _in_years(text, _unit(dictionaries))
        return None


def _age_at_session(path: Path, session: str | None) -> str:
    if not session or not os.path.lexists(path):
        return ''
    try:
        rows = read_table(path, 'session_id')
    except BidsUnetError:
        if re.search(r'\bage\b', read_user_text(path), re.IGNORECASE):
            raise
        return ''
    label = loose_label(session, 'ses')
    alike = [row for row in rows if loose_label(row['session_id'], 'ses') == label]
    own = [row for row in alike if row['session_id'] == session] or alike
    ages = {row.get('age', '') for row in own} - {''}
    if len(ages) > 1:
        raise BidsUnetError(f'{path}: gives {session} two ages.')
    return next(iter(ages), '')


def _unit(dictionaries: list[Path]) -> str:
    """Take it from the first data dictionary that tells. Empty if ages do not count from birth."""
    for path in filter(os.path.lexists, dictionaries):
        content = parse_json(read_user_text(path), path)
        if isinstance(content, dict) and isinstance(column := content.get('age'), dict):
            unit, text = (str(column.get(key) or '').lower() for key in ('units', 'description'))
            if _NOT_FROM_BIRTH.search(unit + text):
                return ''
            if named := re.search(r'\b(year|month|week|day)s?\b', unit):
                return named[1]
            described = re.search(r'(?:\bin |\()(year|month|week|day)s\b', text)
            if unit := unit.strip() or (described[1] if described else ''):
                return unit
    return 'year'


def _in_years(text: str, unit: str) -> float | None:
    if not unit or not (match := _AGE.fullmatch(text.lower())):
        return None
    if not (per_year := _UNITS_PER_YEAR.get((match[2] or unit).removesuffix('s'))):
        return None
    years = float(match[1].replace(',', '.')) / per_year
    return years if years <= _OLDEST else None
