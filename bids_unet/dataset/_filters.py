"""Read a --bids-filter-file, in fMRIPrep's format, and test scans against its queries."""

import json
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from bids.layout import Query, parse_file_entities
from bids.layout.models import Config

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import SPELLINGS
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import parse_json

Filter = dict[str, list[object]]  # for each entity, the values of which a scan must have one
Filters = dict[str, Filter]  # by suffix

# fMRIPrep's other queries. A file written for it may hold them, and they select nothing here.
_FOREIGN = ('fmap', 'roi', 'pet', 'asl')
# Arguments of a PyBIDS query that change nothing in a raw dataset.
_IDLE = ('scope', 'invalid_filters', 'return_type')
_OTHER_NAMES = {
    **{'sub': 'subject', 'ses': 'session', 'acq': 'acquisition', 'ce': 'ceagent'},
    **{'rec': 'reconstruction', 'dir': 'direction', 'stain': 'staining'},
    **{'inversion': 'inv', 'mtransfer': 'mt'},
}
_INDICES = ('run', 'echo', 'flip', 'inv', 'chunk')
_SPECIAL = {'*': Query.ANY} | {
    f'<Query.{name}: {query.value}>': query for name, query in Query.__members__.items()
}


def read_filters(path: Path) -> Filters:
    content = parse_json(read_user_text(path), path)
    if not isinstance(content, dict) or not all(isinstance(q, dict) for q in content.values()):
        raise BidsUnetError(
            f'{path}: does not hold one query for each kind of scan. '
            'Write it like {"t1w": {"acquisition": "mprage"}}.'
        )
    if unknown := [key for key in content if key not in (*SPELLINGS, *_FOREIGN)]:
        raise BidsUnetError(
            f'{path}: has the unknown query {unknown[0]!r}. Name each by the suffix of its scans, '
            'such as t1w, t2w, flair or bold.'
        )
    return {SPELLINGS[key]: _filter(content[key], path) for key in content if key in SPELLINGS}


def entities_of(relative: Path) -> dict[str, Any]:
    """Parse a path from the root. In a whole path, PyBIDS would also read the folders above."""
    return dict(parse_file_entities(f'/{relative.as_posix()}', list(_entities().values())))


def passes(entities: Mapping[str, object], query: Filter) -> bool:
    return all(
        any(_is_match(entities.get(name), value) for value in values)
        for name, values in query.items()
    )


def _is_match(actual: object, wanted: object) -> bool:
    if isinstance(wanted, Query):
        return wanted is Query.OPTIONAL or (actual is None) == (wanted is Query.NONE)
    if actual is None:
        return False
    if isinstance(wanted, re.Pattern):
        return bool(wanted.search(str(actual)))
    return wanted == (int(str(actual)) if isinstance(wanted, int) else actual)


@cache
def _entities() -> dict[str, Any]:
    return {**Config.load('bids').entities, **Config.load('derivatives').entities}


def _filter(query: dict[str, object], path: Path) -> Filter:
    is_regex = str(query.get('regex_search')).strip().lower() in ('true', '1')
    names = {name.lower(): name for name in _entities()} | _OTHER_NAMES
    wanted = {}
    for name, value in query.items():
        if name in names:
            values = value if isinstance(value, list) else [value]
            wanted[names[name]] = [_value(names[name], item, is_regex, path) for item in values]
        elif name not in ('regex_search', *_IDLE):
            raise BidsUnetError(
                f'{path}: {name!r} is not a BIDS entity. '
                'Use names such as session, acquisition, reconstruction and run.'
            )
    return wanted


def _value(entity: str, value: object, is_regex: bool, path: Path) -> object:
    if value is None:
        return Query.NONE
    keys = (entity, *(key for key, name in _OTHER_NAMES.items() if name == entity))
    text = re.sub(f'^({"|".join(keys)})-', '', str(value).strip())
    if text in _SPECIAL:
        return _SPECIAL[text]
    if entity in _INDICES and re.fullmatch(r'[0-9]+(\.0)?', text):
        return int(text.removesuffix('.0'))
    if type(value) not in (str, int) or not text or (entity in _INDICES and not is_regex):
        kind = 'number' if entity in _INDICES else 'label'
        raise BidsUnetError(
            f'{path}: {json.dumps(value)} is no value for {entity}. '
            f'Give a {kind}, a list of {kind}s, null for none, or "*" for any.'
        )
    if not is_regex:
        return f'.{text.lstrip(".")}' if entity == 'extension' else text
    try:
        return re.compile(text, re.IGNORECASE)  # as PyBIDS does
    except re.error as error:
        raise BidsUnetError(
            f'{path}: {json.dumps(value)} is no regular expression ({error}). Correct it.'
        ) from error
