"""The names and sizes of the species in species.toml."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

HUMAN = 'homo sapiens'


@cache
def _table() -> dict[str, dict[str, Any]]:
    return tomllib.loads(Path(__file__).with_name('species.toml').read_text('utf-8'))


def binomial(name: str) -> str:
    """The species whose models serve `name`. An unknown name is only tidied."""
    name = ' '.join(name.lower().replace('_', ' ').split())
    genus = name.partition(' ')[0]
    for key, entry in _table().items():
        if name in (key, *entry['names']) or genus in entry.get('relatives', ()):
            return key
    return name


def common_name(species: str) -> str:
    entry = _table().get(binomial(species))
    return str(entry['names'][0]) if entry else species


def typical_brain_ml(species: str) -> float | None:
    entry = _table().get(binomial(species))
    return float(entry['brain_ml']) if entry else None
