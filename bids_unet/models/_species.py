"""The names and sizes of the species in species.toml."""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

HUMAN = 'homo sapiens'
Words = tuple[str, ...]
# Words that leave a species what it is, and those around a taxon's number.
_QUALIFIERS = {
    *('common', 'lab', 'laboratory', 'strain', 'wild', 'type', 'wildtype', 'wt', 'transgenic'),
    *('knockout', 'ko', 'albino', 'nude', 'male', 'female', 'adult', 'juvenile', 'infant', 'pup'),
    *('ncbi', 'ncbitaxon', 'taxon', 'taxonomy', 'taxid', 'id'),
    *('http', 'https', 'purl', 'obolibrary', 'org', 'obo'),
}


@cache
def _table() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name('species.toml').read_text('utf-8'))


@cache
def _vocabulary() -> dict[Words, str]:
    """Map each way to write a species to its binomial."""
    phrases: dict[Words, str] = {}
    for key, entry in _table().items():
        genus, _, epithet = key.partition(' ')
        latin = (key, f'{genus[0]} {epithet}', genus + epithet, *entry.get('relatives', ()))
        plurals = (f'{name}s' for name in entry['names'])
        others = (*entry.get('strains', ()), *map(str, entry.get('taxa', ())))
        phrases |= {_words(name): key for name in (*latin, *entry['names'], *plurals, *others)}
    return phrases


def _words(text: str) -> Words:
    return tuple(re.findall(r'[^\W_]+', text.lower().replace('txid', ' ')))


def binomial(name: str) -> str:
    """Find the species whose models serve `name`. An unknown name is only tidied.

    A common name counts only if every word beside it is known: a mouse lemur is no mouse.
    """
    words, phrases = _words(name), _vocabulary()
    found, is_latin, is_understood = set(), False, True
    while words:
        length = next((n for n in range(len(words), 0, -1) if words[:n] in phrases), 0)
        if length:
            found.add(key := phrases[words[:length]])
            is_latin |= words[0] in (key.split()[0], *_table()[key].get('relatives', ()))
        elif words[0] not in _QUALIFIERS and words[0].isalpha():  # a line's code has digits
            is_understood = False
        words = words[length or 1 :]
    if len(found) == 1 and (is_latin or is_understood):
        return found.pop()
    return ' '.join(name.lower().replace('_', ' ').split())


def common_name(species: str) -> str:
    entry = _table().get(binomial(species))
    return str(entry['names'][0]) if entry else species


def typical_brain_ml(species: str) -> float | None:
    if entry := _table().get(binomial(species)):
        return float(entry['brain_ml'])
    sizes = tomllib.loads(Path(__file__).with_name('brain_sizes.toml').read_text('utf-8'))['ml']
    words = f' {" ".join(_words(species))} '
    return next((float(ml) for name, ml in sizes.items() if f' {name} ' in words), None)
