"""Find the label images in a folder, and the names of their codes."""

import re
from pathlib import Path
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.models._section_spec import MAIN_LABELS, UNSCORED
from bids_unet.utils._tables import read_table

_EXTENSION = r'(?:\.ome)?\.(?:png|jpe?g|tiff?|btf)$'
_LABELS = re.compile(rf'(.+?)(?:_desc-([a-z0-9]+))?_(?:dseg|labels){_EXTENSION}', re.IGNORECASE)
_SHARED_TABLES = ('dseg.tsv', 'labels.tsv')
_NOT_SEARCHED = ('derivatives', 'sourcedata', 'figures')


class LabelFile(NamedTuple):
    stem: str
    label_set: str


def section_stem(path: Path) -> str:
    return re.sub(_EXTENSION, '', path.name, flags=re.IGNORECASE) or path.name


def is_image(path: Path) -> bool:
    return section_stem(path) != path.name and not path.name.startswith('.')


def as_label_file(path: Path) -> LabelFile | None:
    match = _LABELS.fullmatch(path.name)
    return LabelFile(match[1], match[2] or MAIN_LABELS) if match else None


def images_within(root: Path) -> list[Path]:
    found = (path for path in sorted(root.rglob('*')) if is_image(path))
    return [
        path
        for path in found
        if not any(p in _NOT_SEARCHED or p[0] == '.' for p in path.relative_to(root).parts)
    ]


def find_label_files(root: Path) -> dict[LabelFile, Path]:
    found: dict[LabelFile, Path] = {}
    for path in images_within(root):
        if (key := as_label_file(path)) and found.setdefault(key, path) != path:
            raise BidsUnetError(f'{path}: labels the same section as {found[key]}. Remove one.')
    return found


def own_table(labels: Path) -> Path:
    return labels.with_name(f'{section_stem(labels)}.tsv')


def read_names(labels: Path, root: Path) -> dict[int, str]:
    """Read the regions' names from the label image's own table, or else from the folder's."""
    shared = [folder / name for folder in (labels.parent, root) for name in _SHARED_TABLES]
    is_main = (key := as_label_file(labels)) and key.label_set == MAIN_LABELS
    table = next((p for p in (own_table(labels), *(shared if is_main else ())) if p.exists()), None)
    names: dict[int, str] = {}
    for row in read_table(table, 'index', 'name') if table else ():
        index = row['index'].removesuffix('.0')
        if not index.isdecimal() or int(index) > UNSCORED or not row['name']:
            raise BidsUnetError(
                f'{table}: has the row "{row["index"]} {row["name"]}". Give each an index from 0 '
                f'to {UNSCORED}, and a name.'
            )
        if names.setdefault(int(index), row['name']) != row['name']:
            raise BidsUnetError(
                f'{table}: gives the index {index} two names. Keep one of its rows.'
            )
    return names
