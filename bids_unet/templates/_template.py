"""List and query a template's files, by the entities in their names.

The client's own queries index the whole home first, which takes many seconds.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.templates._archive import public_files, templateflow_home
from bids_unet.templates._download import fetch
from bids_unet.utils._files import read_user_text

Query = Mapping[str, str | int]  # an empty value means that the entity is absent

_DESCRIPTION = 'template_description.json'
_LONG_NAMES = {'res': 'resolution', 'seg': 'segmentation', 'den': 'density', 'tpl': 'template'}
_IMAGE_EXTENSIONS = ('.nii', '.nii.gz')
_BRAIN_MASKS: tuple[Query, ...] = ({'desc': 'brain', 'label': ''}, {'label': 'brain', 'desc': ''})
# The archive is older than these BIDS suffixes.
_OLD_SUFFIXES = {'PDw': 'PD', 'T2starw': 'T2star'}
CONTRASTS = ('T1w', 'T2w', 'T2starw', 'FLAIR', 'PDw', 'UNIT1')


@dataclass(frozen=True)
class Template:
    """A template in TemplateFlow, with the cohort and resolution that the user chose, if any."""

    name: str
    cohort: str | None = None
    resolution: str | None = None

    @classmethod
    def parse(cls, text: str) -> 'Template':
        """Read `NAME[:cohort-N][:res-N]`, as fMRIPrep spells it."""
        name, *parts = text.removeprefix('tpl-').split(':')
        pairs = [re.fullmatch(r'(cohort|res|resolution)-([A-Za-z0-9]+)', part) for part in parts]
        chosen = {_LONG_NAMES.get(pair[1], pair[1]): _plain(pair[2]) for pair in pairs if pair}
        if not re.fullmatch(r'[A-Za-z0-9]+', name) or len(chosen) != len(parts):
            raise BidsUnetError(
                f'{text!r} does not name a template. Give NAME, NAME:cohort-N or NAME:res-N.'
            )
        return cls(name, **chosen)

    @property
    def folder(self) -> Path:
        return templateflow_home() / f'tpl-{self.name}'

    def description(self) -> dict[str, Any]:
        """Return template_description.json, which all cohorts share, or {} if it is unreadable."""
        path = self.folder / _DESCRIPTION
        public = public_files(self.name).get(f'{self.folder.name}/{_DESCRIPTION}', b'')
        try:
            content = json.loads(read_user_text(path) if path.exists() else public)
        except (BidsUnetError, ValueError):
            return {}
        return content if isinstance(content, dict) else {}

    def species(self) -> str | None:
        stated = self.description().get('Species')
        first = stated[0] if stated and isinstance(stated, list) else stated
        return first if isinstance(first, str) else None

    def cohorts(self) -> list[str]:
        found = {entities_of(path).get('cohort', '') for path in Template(self.name).files({})}
        return sorted(found - {''}, key=_in_natural_order)

    def check(self) -> None:
        """Refuse an unknown template, an unknown cohort, or a cohort that is left to chance."""
        if not self.folder.is_dir() and not public_files(self.name):
            raise BidsUnetError(
                f'{self.folder.parent}: has no tpl-{self.name}, and nor has the public archive. '
                'Check the name and its case, or set TEMPLATEFLOW_HOME to a folder that holds it.'
            )
        cohorts = self.cohorts()
        if self.cohort in cohorts or (self.cohort is None and len(cohorts) < 2):
            return
        if not cohorts:
            raise BidsUnetError(f'tpl-{self.name}: has no cohorts. Give {self.name} alone.')
        problem = f'has no cohort {self.cohort}' if self.cohort else 'has several cohorts'
        raise BidsUnetError(
            f'tpl-{self.name}: {problem}. Choose one, as in {self.name}:cohort-{cohorts[0]}, '
            f'from {", ".join(map(self.describe_cohort, cohorts))}.'
        )

    def describe_cohort(self, cohort: str) -> str:
        """Return its number, with its ages where the description has them."""
        try:
            facts = self.description()['cohort'][cohort]
            ages = facts['age'] if isinstance(facts['age'], list) else [facts['age']]
            return f'{cohort} ({" to ".join(f"{age:g}" for age in ages)} {facts["units"]})'
        except (LookupError, TypeError, ValueError):
            return cohort

    def files(self, query: Query) -> list[Path]:
        """List the matching files, lowest resolution index first. Some may need `fetch`.

        Only images are listed, unless the query has an `extension`. A template that is not in the
        home has the files of the public archive.
        """
        if not self.folder.is_dir():
            return self._matching(self._public_paths(), query)
        paths = [*self.folder.glob('[!.]*.*'), *self.folder.glob('cohort-*/[!.]*.*')]
        return self._matching(paths, query)

    def find(self, query: Query, download: bool = False) -> Path:
        """Return the one file that matches, whole."""
        paths = self.files(query) or self._matching(self._public_paths(), query)
        if len(paths) == 1:
            return fetch(paths[0], download)
        if 'cohort' not in query:
            self.check()
        wanted = ', '.join(f'{entity}={value}' for entity, value in query.items() if value != '')
        if paths:
            raise BidsUnetError(
                f'{self.folder}: {len(paths)} files match {wanted}, and one must. Add the entity '
                f'that tells {paths[0].name} from {paths[1].name}.'
            )
        raise BidsUnetError(
            f'{self.folder}: no file matches {wanted}, and the public archive has none either. '
            'Set TEMPLATEFLOW_HOME to a folder that holds it, or ask for another file.'
        )

    def images(self, contrast: str | None = None) -> list[Path]:
        """List its anatomical images: whole heads before stripped ones, and T1w first."""
        return [
            path
            for desc in ('', 'brain')
            for name in ([contrast] if contrast else CONTRASTS)
            for suffix in dict.fromkeys([name, _OLD_SUFFIXES.get(name, name)])
            for path in self.files({'suffix': suffix, 'desc': desc})
        ]

    def brain_masks(self) -> list[Path]:
        whole = {'suffix': 'mask', 'atlas': '', 'hemi': ''}
        return [path for query in _BRAIN_MASKS for path in self.files({**whole, **query})]

    def _public_paths(self) -> list[Path]:
        home = templateflow_home()
        return [home / name for name in public_files(self.name) if '/scripts/' not in name]

    def _matching(self, paths: list[Path], query: Query) -> list[Path]:
        wanted = {_LONG_NAMES.get(key, key): _plain(str(value)) for key, value in query.items()}
        extension = wanted.pop('extension', '').lstrip('.')
        extensions = (f'.{extension}',) if extension else _IMAGE_EXTENSIONS
        chosen = {'cohort': self.cohort, 'resolution': self.resolution}

        def matches(entities: dict[str, str]) -> bool:
            # A file without a cohort or resolution, such as a table of labels, serves them all.
            return (
                entities['extension'] in extensions
                and all(entities.get(key, '') == value for key, value in wanted.items())
                and all(entities.get(key, one) == one for key, one in chosen.items() if one)
            )

        found = (path for path in paths if matches(entities_of(path)))
        return sorted(found, key=lambda path: _in_natural_order(path.name))


def entities_of(path: Path) -> dict[str, str]:
    """Return the entities of a file's name, by the client's names, with suffix and extension."""
    stem, dot, extension = path.name.partition('.')
    *parts, suffix = stem.split('_')
    if path.parent.name.startswith('cohort-'):
        parts.insert(0, path.parent.name)
    pairs = (part.split('-', 1) for part in parts if '-' in part)
    entities = {_LONG_NAMES.get(key, key): _plain(value) for key, value in pairs}
    return entities | {'suffix': suffix, 'extension': dot + extension}


def _plain(value: str) -> str:
    """Drop leading zeros, so that res-01 is res-1."""
    return str(int(value)) if value.isdecimal() else value


def _in_natural_order(text: str) -> str:
    return re.sub(r'\d+', lambda number: number[0].zfill(9), text)
