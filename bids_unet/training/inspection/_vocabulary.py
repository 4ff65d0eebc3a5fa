"""Tell from a label's name which structures it may hold, by the rules in anatomy.toml."""

import re
import tomllib
from collections.abc import Sequence
from fnmatch import filter as matching
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bids_unet.models._labels import Structure, Structures
from bids_unet.training.recipe._schema import AIR
from bids_unet.training.recipe._toml import read_tables, shipped_recipes

_SIDES = dict.fromkeys(('left', 'lh', 'l'), -1) | dict.fromkeys(('right', 'rh', 'r'), 1)
_IN_BRACKETS = re.compile(r'\((?!left|right)[^)]*\)', re.IGNORECASE)


class Meaning(NamedTuple):
    name: str  # the user's
    parts: tuple[str, ...] = ()  # structures, tissues or air; none if the name is not understood
    side: int = 0  # -1 left, 1 right
    yields: bool = False  # it leaves out the structures that other labels name


@cache
def primate_structures() -> Structures:
    """Return the structures in whose terms labels are judged before a model is chosen."""
    tables = read_tables(shipped_recipes()['primate'])['structures']
    return {name: Structure(**fields) for name, fields in tables.items()}


def words_of(name: str) -> list[str]:
    spaced = re.sub(r'(?<=[a-z]{2})(?=[A-Z])', ' ', name)
    return re.findall(r'[^\W_]+', spaced.lower())


def meaning_of(name: str) -> Meaning:
    # Brackets mostly hold an abbreviation, which counts only if the name says nothing.
    for text in (_IN_BRACKETS.sub(' ', name), name):
        words = words_of(text)
        side = next((_SIDES[word] for word in words if word in _SIDES), 0)
        words = [word for word in words if word not in _SIDES]
        for rule in _rules():
            if ' '.join(words) in rule.get('names', ()) or any(
                all(matching(words, pattern) for pattern in phrase.split())
                for phrase in rule.get('words', ())
            ):
                return Meaning(name, tuple(rule['means']), side, rule.get('yields', False))
    return Meaning(name)


def structures_of(parts: Sequence[str], structures: Structures) -> list[str]:
    """List a model's structures for those parts, or else its nearest ones. Air has none."""
    if AIR in parts or not parts:
        return [] if parts else list(structures)
    known = primate_structures()
    for wanted in (parts, [known[part].tissue for part in parts if part in known], ['GM']):
        if found := [n for part in wanted for n, s in structures.items() if part in (n, s.tissue)]:
            return found
    return list(structures)


def resolve(meanings: dict[int, Meaning], structures: Structures) -> dict[int, list[str]]:
    """List the structures that each code may hold, given what the other codes are."""
    listed = {code: structures_of(one.parts, structures) for code, one in meanings.items()}
    resolved = dict(listed)
    for code in (code for code, meaning in meanings.items() if meaning.yields):
        own = listed[code]
        taken = {name for other in listed.values() if len(other) < len(own) for name in other}
        # "Cerebellum" beside "white matter" may or may not hold its own white matter.
        if 'white_matter' in own:
            taken -= {'cerebellar_white_matter'}
        kept = [n for n in own if n not in taken or n in ('cortex', 'white_matter', 'csf')]
        resolved[code] = kept or own
    return resolved


@cache
def _rules() -> list[dict[str, Any]]:
    return list(tomllib.loads(Path(__file__).with_name('anatomy.toml').read_text('utf-8'))['rules'])
