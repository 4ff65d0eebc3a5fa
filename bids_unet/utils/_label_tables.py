"""Read the names of an atlas's parcels, from the many kinds of table that atlases come with."""

import re
from collections.abc import Iterator
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import named_cells, split_table

_CODE = re.compile(r'(\d+)(?:[.,]0*)?')
_LEVEL_CELL = re.compile(r'(\d+): *(.+)')  # AFNI's hierarchies: "4: claustrum (Cl)"
_ITK_SNAP_LINE = re.compile(r'(\d+)(?:\s+[\d.]+){6}\s+"(.*)"')
_AFNI_PAIR = re.compile(r'^\s*"(\d+)"\s+"(.*)"', re.MULTILINE)  # in a .niml.lt file
_LIST_LINE = re.compile(r'(\d+)[\s,;]+(.+?)(?:(?:[\s,;]+\d+){3,4})?')  # colours may follow
# Each in order of preference.
_CODE_COLUMNS = ('index', 'label', 'id', 'code', 'value', 'label id', 'label value', 'number')
_NAME_COLUMNS = ('name', 'full name', 'label name', 'structure', 'region', 'label', 'abbreviation')
_SIDE_COLUMNS = ('hemi', 'hemisphere', 'side')
_SIDES = dict.fromkeys(('l', 'lh', 'left'), 'Left') | dict.fromkeys(('r', 'rh', 'right'), 'Right')
_BACKGROUNDS = ('background', 'unknown', 'clear label', 'unlabeled', 'unlabelled', 'none', 'void')


def read_label_names(path: Path) -> dict[int, str]:
    """Read a BIDS or other table, one of ITK-SNAP or AFNI, or a list such as FreeSurfer's."""
    names: dict[int, str] = {}
    for code, text in _entries(path):
        name = ' '.join(text.split())
        if names.setdefault(code, name) != name:
            raise BidsUnetError(
                f'{path}: calls parcel {code} both {names[code]!r} and {name!r}. Keep one.'
            )
    if not names:
        raise BidsUnetError(
            f'{path}: names no parcels. Give it the columns index and name, in its first line.'
        )
    return names


def counted_from_one(names: dict[int, str], highest: int) -> dict[int, str]:
    """Shift a table that counts from 0, as FSL's do, to an image whose codes run to `highest`."""
    if names.get(0, 'none').lower() not in _BACKGROUNDS and max(names) + 1 == highest:
        return {code + 1: name for code, name in names.items()}
    return names


def _entries(path: Path) -> Iterator[tuple[int, str]]:
    text = read_user_text(path)
    if 'VALUE_LABEL_DTABLE' in text:
        return ((int(code), name) for code, name in _AFNI_PAIR.findall(text))
    lines = [line.strip() for line in text.split('\n')]
    lines = [line for line in lines if line.strip(',;\t ') and not line.startswith('#')]
    has_header = bool(lines) and not lines[0][0].isdecimal()
    return _from_table(path) if has_header else _from_list(path, lines)


def _from_list(path: Path, lines: list[str]) -> Iterator[tuple[int, str]]:
    for line in lines:
        if not (match := _ITK_SNAP_LINE.fullmatch(line) or _LIST_LINE.fullmatch(line)):
            raise BidsUnetError(
                f'{path}: has the line {line!r}. Start each with a code and a name.'
            )
        yield int(match[1]), match[2].strip('" ')


def _from_table(path: Path) -> Iterator[tuple[int, str]]:
    header, cells = split_table(path)
    header = [' '.join(column.replace('_', ' ').split()) for column in header]
    rows = [named_cells(path, header, row) for row in cells]
    if all(column.startswith('level') for column in header):
        matches = (_LEVEL_CELL.fullmatch(cell) for row in rows for cell in row.values())
        yield from ((int(match[1]), match[2]) for match in matches if match)
        return
    numeric = [c for c in header if any(_CODE.fullmatch(row[c]) for row in rows)]
    sided = {_SIDES[word]: c for c in numeric if (word := c.partition(' ')[0]) in _SIDES}
    plain = [column for column in _CODE_COLUMNS if column in numeric]
    code_columns = {'': plain[0]} if plain else sided
    name_columns = [c for c in _NAME_COLUMNS if c in header and c not in code_columns.values()]
    for row in rows if name_columns else ():
        name = next(filter(None, (row[column] for column in name_columns)), '')
        codes = {side: _code(path, row[c]) for side, c in code_columns.items() if row[c]}
        stated = next((_SIDES.get(row[c].lower(), '') for c in _SIDE_COLUMNS if c in row), '')
        is_midline = len(codes) > len(set(codes.values()))
        for side, code in codes.items() if name else ():
            side = '' if is_midline else side or stated
            is_said = side.lower() in name.lower().replace('-', ' ').replace('_', ' ').split()
            yield code, name if is_said else f'{side} {name}'.strip()


def _code(path: Path, cell: str) -> int:
    if not (match := _CODE.fullmatch(cell)):
        raise BidsUnetError(f'{path}: has the code {cell!r}. Give a whole number.')
    return int(match[1])
