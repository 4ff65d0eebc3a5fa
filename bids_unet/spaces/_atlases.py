"""Find a template's discrete atlases, and read one with the names of its parcels."""

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from nibabel.spatialimages import SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet.image._io import count_values, load_image, read_volumes
from bids_unet.templates._download import fetch
from bids_unet.templates._template import Template, entities_of
from bids_unet.utils._label_tables import counted_from_one, read_label_names

_NAMING = ('atlas', 'segmentation', 'desc')  # the first that a file has names its atlas
_NOT_NAMING = ('template', 'cohort', 'resolution', 'suffix', 'extension')
_TABLES = ('.tsv', '.csv', '.txt', '.label')
_LEVEL = 'level'
# An atlas of such a name must not share their rows and columns of volumes.
_OWN_SEGMENTATIONS = ('mask', 'tissues', 'tissue5', 'regions', 'lesions', 'intracranial')


class AtlasFiles(NamedTuple):
    name: str
    variant: str  # what tells it from others of that name, if anything must
    image: Path
    table: Path | None
    level: int | None = None  # the volume of a hierarchy, from 1; by default its last

    @property
    def title(self) -> str:
        title = _title(self.name, self.variant)
        return f'{title} atlas' if title.lower() in _OWN_SEGMENTATIONS else title

    @property
    def entities(self) -> str:
        return f'seg-{self.name}' + f'_desc-{self.variant}' * bool(self.variant)


class Atlas(NamedTuple):
    codes: npt.NDArray[np.int32]
    image: SpatialImage
    names: dict[int, str]  # of each code that it has, and no two alike
    unnamed: int


def list_atlases(template: Template) -> dict[tuple[str, str], Path]:
    """Return the finest image of each, by its name and variant."""
    found: dict[tuple[str, str], Path] = {}
    for path in template.files({'suffix': 'dseg', 'stat': ''}):
        if (key := _key_of(path))[0]:
            found.setdefault(key, path)
    return found


def no_such_atlas(name: str, templates: Iterable[Template]) -> BidsUnetError:
    offers = []
    for template in templates:
        names = sorted({name for name, _ in list_atlases(template)})
        offers.append(f'{template.name} has {", ".join(names) or "none"}')
    return BidsUnetError(f'{name}: is not an atlas of the templates. {". ".join(offers)}.')


def find_atlas(template: Template, text: str, download: bool) -> AtlasFiles | None:
    """Find `NAME[:desc-VARIANT]`. Return None if the template has nothing of that name."""
    name, *parts = text.split(':')
    variant = ''.join(part.rpartition('-')[2] for part in parts)
    variants = {own: path for (key, own), path in list_atlases(template).items() if key == name}
    if not variants:
        return None
    stored, level = variant, None
    if not variant and len(variants) == 1:
        (stored,) = variants
    elif variant not in variants and '' in variants and variant.removeprefix(_LEVEL).isdecimal():
        stored, level = '', int(variant.removeprefix(_LEVEL))
    if stored not in variants:
        titles = ', '.join(_title(name, own) for own in variants)
        raise BidsUnetError(f'tpl-{template.name}: has no atlas {text}. Give one of {titles}.')
    image, table = fetch(variants[stored], download), _find_table(template, name, stored)
    levels = count_values(opened := load_image(image)) // count_values(opened, 3)
    if level is not None and not 1 <= level <= levels:
        raise BidsUnetError(f'{image}: has no level {level}. Give one from 1 to {levels}.')
    if table:
        read_label_names(fetch(table, download))
    return AtlasFiles(name, variant, image, table, level)


def read_atlas(files: AtlasFiles) -> Atlas:
    image = load_image(files.image)
    for level, volume in enumerate(read_volumes(image, str(files.image)), 1):
        values = volume
        if level == files.level:
            break
    with np.errstate(invalid='ignore'):
        codes = np.rint(np.nan_to_num(values)) if values.dtype.kind == 'f' else values
        if codes.min() < 0 or codes.max() >= 2**31 or (np.abs(codes - values) > 0.01).any():
            raise BidsUnetError(
                f'{files.image}: has values that are not codes. Give an atlas of whole numbers.'
            )
    present = np.unique(codes[codes > 0]).astype(int).tolist()
    if not present:
        raise BidsUnetError(f'{files.image}: has no parcels. Copy it again.')
    names = counted_from_one(read_label_names(files.table), present[-1]) if files.table else {}
    named = {code: names.get(code, f'Parcel {code}') for code in present}
    # Names become columns of the group's table, which keep only letters and digits.
    words = {code: ' '.join(re.findall(r'[^\W_]+', name.lower())) for code, name in named.items()}
    uses = Counter(words.values())
    named = {c: name if uses[words[c]] == 1 else f'{name} {c}' for c, name in named.items()}
    return Atlas(codes.astype(np.int32), image, named, len(named.keys() - names.keys()))


def _title(name: str, variant: str) -> str:
    return f'{name}:desc-{variant}' if variant else name


def _key_of(path: Path) -> tuple[str, str]:
    entities = {key: value for key, value in entities_of(path).items() if key not in _NOT_NAMING}
    name = next((entities.pop(key) for key in _NAMING if key in entities), '')
    return name, ''.join(entities.values())


def _find_table(template: Template, name: str, variant: str) -> Path | None:
    """Take the variant's own table, or else the one that all variants share."""
    tables: dict[tuple[str, str], Path] = {}
    for extension in _TABLES:
        for path in template.files({'suffix': 'dseg', 'extension': extension}):
            tables.setdefault(_key_of(path), path)
    # A table that no image goes with may be misspelt, as the archive's is for CerebrA.
    orphans = {key for key, _ in tables} - {key for key, _ in list_atlases(template)}
    spellings = [name, *difflib.get_close_matches(name, sorted(orphans), 1, 0.9)]
    keys = ((spelling, own) for spelling in spellings for own in (variant, ''))
    return next((tables[key] for key in keys if key in tables), None)
