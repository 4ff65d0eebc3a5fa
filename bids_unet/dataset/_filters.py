"""Read a --bids-filter-file, in fMRIPrep's format."""

import json
from pathlib import Path
from typing import Any

from bids.layout import Query
from bids.layout.models import Config

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import OTHER_DATATYPES, SECTION_SUFFIXES, SUFFIXES
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import parse_json

Filters = dict[str, dict[str, Any]]

# fMRIPrep's other queries. A file written for it may hold them, and they select nothing here.
_FOREIGN = ('fmap', 'roi', 'pet', 'asl')
_SHORT_NAMES = {'sub': 'subject', 'ses': 'session', 'acq': 'acquisition', 'ce': 'ceagent'}
_SHORT_NAMES |= {'rec': 'reconstruction'}
_PREFIXES = {'subject': 'sub-', 'session': 'ses-'}
_SPECIAL = {'*': Query.ANY} | {repr(query): query for query in Query}


def read_filters(path: Path) -> Filters:
    """For each suffix, the entities that its scans must have."""
    content = parse_json(read_user_text(path), path)
    if not isinstance(content, dict) or not all(isinstance(q, dict) for q in content.values()):
        raise BidsUnetError(
            f'{path}: does not hold one query for each kind of scan. '
            'Write it like {"t1w": {"acquisition": "mprage"}}.'
        )
    suffixes = {
        suffix.lower(): suffix for suffix in (*SUFFIXES, *OTHER_DATATYPES, *SECTION_SUFFIXES)
    }
    if unknown := [key for key in content if key not in (*suffixes, *_FOREIGN)]:
        raise BidsUnetError(
            f'{path}: has the unknown query {unknown[0]!r}. Use one of {", ".join(suffixes)}.'
        )
    entities = {name.lower(): name for name in Config.load('bids').entities} | _SHORT_NAMES
    filters: Filters = {}
    for key in content.keys() & suffixes.keys():
        query = filters[suffixes[key]] = {}
        for name, value in content[key].items():
            if name not in entities:
                raise BidsUnetError(
                    f'{path}: {name!r} is not a BIDS entity. '
                    'Use names such as session, acquisition, reconstruction and run.'
                )
            values = value if isinstance(value, list) else [value]
            query[entities[name]] = [_value(entities[name], item, path) for item in values]
    return filters


def _value(entity: str, value: object, path: Path) -> object:
    if value is None:
        return Query.NONE
    text = str(value).strip().removeprefix(_PREFIXES.get(entity, ''))
    if text in _SPECIAL:
        return _SPECIAL[text]
    if type(value) not in (str, int) or not text or (entity == 'run' and not text.isdecimal()):
        raise BidsUnetError(
            f'{path}: {json.dumps(value)} is no value for {entity}. '
            'Give a label, a list of labels, null for none, or "*" for any.'
        )
    return int(text) if entity == 'run' else text
