"""Find the names of a template's codes: in --label-names, a table, or the files' names."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.training.inspection._vocabulary import meaning_of, words_of
from bids_unet.utils._files import split_image_name
from bids_unet.utils._label_tables import counted_from_one, read_label_names

OPTION = '--label-names'
FEW = 8  # codes: so many are tissues, and more are regions
_PAIR = re.compile(r'(\d+)\s*[=:]\s*(.+)')
_EXTENSIONS = ('.tsv', '.csv', '.txt', '.label', '.lut', '.ctab', '.niml.lt', '.lt')
_MOST_CODES = 0.9
_LARGEST_TABLE = 5e6  # bytes


class Names(NamedTuple):
    by_code: dict[int, str]
    origin: str


def given_names(values: Sequence[str], codes: Collection[int]) -> Names:
    """Read the values of --label-names: one table, or pairs such as 1=CSF."""
    path = Path(values[0]).expanduser()
    if len(values) == 1 and (path.is_file() or not _PAIR.fullmatch(values[0].strip())):
        return Names(_read(path, codes), path.name)
    names: dict[int, str] = {}
    for text in re.split(r'[\s,;]+(?=\d+\s*[=:])', ' '.join(values).strip(' ,;')):
        if not (pair := _PAIR.fullmatch(text)):
            raise BidsUnetError(
                f'{OPTION}: cannot read {text!r}. Give pairs, as in 1=CSF 2=GM 3=WM, or one table.'
            )
        code, name = int(pair[1]), pair[2]
        if names.setdefault(code, name) != name:
            raise BidsUnetError(f'{OPTION}: names the code {code} twice. Keep one name.')
        if not meaning_of(name).parts:
            raise BidsUnetError(
                f'{OPTION}: {name!r} is not a name that is known. Give GM, WM, CSF, deep, '
                'cerebellum, brainstem, background, or the English name of a region.'
            )
    return Names(names, OPTION)


def names_in_files(paths: Sequence[Path]) -> Names | None:
    """Name probability maps by the words in which their paths differ, if each has such a name."""
    stems = [split_image_name(path)[0] for path in paths]
    if len(set(stems)) < len(stems):
        stems = [path.parent.name for path in paths]
    # As in avg152T1gray, or gm2mm.
    words = [words_of(re.sub(r'\d+', ' ', stem)) for stem in stems]
    shared = set.intersection(*map(set, words))
    names = {}
    for code, own in enumerate(words, 1):
        own = [word for word in own if word not in shared]
        understood = [text for text in (' '.join(own), *own) if meaning_of(text).parts]
        if not understood:
            return None
        names[code] = understood[0]
    return Names(names, "the files' names")


def table_beside(labels: Path, image: Path, codes: Collection[int]) -> Names | None:
    """Find the table of a label file: one of its own name, or else the one that fits its codes."""
    stem = split_image_name(labels)[0]
    for path in (labels.with_name(stem + extension) for extension in _EXTENSIONS):
        if path.is_file():
            return _if_understood(_read(path, codes), path, codes)
    folders = dict.fromkeys([labels.parent, image.parent])
    paths = [path for one in folders for end in _EXTENSIONS for path in one.glob(f'[!.]*{end}')]
    fitting = []
    for path in sorted(set(paths)):
        with suppress(BidsUnetError, OSError):
            if path.stat().st_size < _LARGEST_TABLE and not _is_of_another_image(path, labels):
                names = _if_understood(_read(path, codes), path, codes)
                fitting += [(path, names)] if names and _fits(names.by_code, codes) else []

    def likeness(path: Path) -> int:
        return len(set(words_of(path.stem)) & set(words_of(stem)))

    most = max((likeness(path) for path, _ in fitting), default=0)
    best = [names for path, names in fitting if likeness(path) == most]
    if any(other.by_code != best[0].by_code for other in best):
        raise BidsUnetError(
            f'{labels}: {" and ".join(names.origin for names in best)} could each name its codes. '
            f'Give the right one as {OPTION} FILE.'
        )
    return best[0] if best else None


def _read(path: Path, codes: Collection[int]) -> dict[int, str]:
    names = counted_from_one(read_label_names(path), max(codes))
    # Images are read in single precision, which rounds the largest of the Allen Institute's codes.
    return {int(np.float32(code)): name for code, name in names.items()}


def _if_understood(names: dict[int, str], path: Path, codes: Collection[int]) -> Names | None:
    """Pass over a table of tissues that says no more than "Label 1"."""
    is_useful = len(codes) > FEW or any(meaning_of(names.get(code, '')).parts for code in codes)
    return Names(names, path.name) if is_useful else None


def _fits(names: dict[int, str], codes: Collection[int]) -> bool:
    # Any large table has names for 1, 2 and 3.
    is_alike = len(codes) > FEW or len(names) <= len(codes) + 2
    return is_alike and len(names.keys() & set(codes)) >= _MOST_CODES * len(codes)


def _is_of_another_image(table: Path, labels: Path) -> bool:
    """Tell a table that has an image of its own name, or a BIDS name for another atlas."""
    stem = table.name.partition('.')[0]
    entities = {part for part in stem.split('_') if re.match(r'(atlas|seg|desc)-', part)}
    if entities:
        return not entities <= set(split_image_name(labels)[0].split('_'))
    has_image = any(table.with_name(stem + end).exists() for end in ('.nii', '.nii.gz', '.mgz'))
    return has_image and not labels.name.startswith(stem)
