"""Read tables and JSON as people save them, and write tables with their data dictionaries."""

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import read_user_text, write_json, write_tsv

Column = Mapping[str, object]  # as in a BIDS data dictionary
_MISSING = ('n/a', 'na', 'nan', '#n/a')
_SEPARATOR_HINT = re.compile(r'\A"?sep=."?\n')  # Excel's


def read_table(path: Path, *required: str) -> list[dict[str, str]]:
    """Read rows by lower-case column name. Cells are trimmed, and a missing value is ''."""
    header, rows = split_table(path, *required)
    return [named_cells(path, header, row) for row in rows]


def split_table(path: Path, *required: str) -> tuple[list[str], list[list[str]]]:
    """Read the header, in lower case, and each row's cells up to the last that is filled.

    The header tells whether tabs, semicolons, commas or spaces part them.
    """
    text = _SEPARATOR_HINT.sub('', read_user_text(path))
    first = next((line.strip() for line in text.split('\n') if line.strip()), '')
    delimiter = '\t' if '\t' in first else max('\t;,|', key=first.count)
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != '\t', strict=True
    )
    is_spaced = delimiter not in first and len(first.split()) > 1
    try:
        table = [[line] for line in text.split('\n')] if is_spaced else list(reader)
    except csv.Error as error:
        raise BidsUnetError(f'{path}: is not a valid table ({error}). Check its quotes.') from error
    names, *rows = [row for row in table if _trimmed(row)] or [[]]
    header, rows = [name.strip().lower() for name in names], list(map(_trimmed, rows))
    if delimiter == '\t':
        if is_spaced or not set(required) <= set(header):
            header = _split_at_spaces(header, len(' '.join(header).split()))
        rows = [_mended(row, len(header)) for row in rows]
    for name in required:
        if header.count(name) != 1:
            raise BidsUnetError(
                f'{path}: needs one {name} column. Put the names of the columns in its first '
                'line, with tabs between them.'
            )
    return header, rows


def named_cells(path: Path, header: list[str], row: list[str]) -> dict[str, str]:
    if len(row) > len(header):
        raise BidsUnetError(
            f'{path}: the row of {row[0]} has more cells than the header. Put one tab between '
            'each two cells.'
        )
    cells = {name: cell for name, cell in zip(header, row, strict=False) if not is_missing(cell)}
    return dict.fromkeys(header, '') | cells


def _trimmed(row: list[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _mended(row: list[str], count: int) -> list[str]:
    """Part a short row further, if spaces stand for some or all of its tabs."""
    if len(row) == 1:
        return _split_at_spaces(row, count)
    parts = [part for cell in row for part in re.split(r' {2,}', cell)]
    return parts if len(parts) == count else row


def _split_at_spaces(cells: list[str], count: int) -> list[str]:
    """Part a line whose tabs an editor turned into spaces. Wide gaps are tried first."""
    line = '\t'.join(cells)
    wide = re.split(r'\s{2,}|\t', line)
    parts = wide if len(wide) == count else re.findall(r'"[^"]*"|\S+', line)
    if 0 < count <= 2 and len(parts) > count:  # the first column is a key, which has no spaces
        parts = line.split(maxsplit=count - 1)
    return [part.strip('"') for part in parts]


def parse_json(text: str, name: object) -> Any:
    """Parse JSON, with its keys trimmed and in lower case."""

    def tidy(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = {key.strip().lower(): value for key, value in pairs}
        if len(content) < len(pairs):
            raise ValueError('one object has the same key twice')
        return content

    try:
        return json.loads(text, object_pairs_hook=tidy)
    except (ValueError, RecursionError) as error:
        raise BidsUnetError(
            f'{name}: is not valid JSON ({error}). Correct it, or export it again.'
        ) from error


def is_missing(text: str) -> bool:
    return text.strip().lower() in ('', *_MISSING)


def write_described_table(
    path: Path, columns: Mapping[str, Column], rows: Iterable[Mapping[str, object]]
) -> Path:
    write_json(path.with_suffix('.json'), columns)
    return write_tsv(path, list(columns), ([row.get(name) for name in columns] for row in rows))


def read_json(path: Path) -> dict[str, Any]:
    """Read a sidecar that an earlier step or run wrote."""
    try:
        return dict(json.loads(read_user_text(path)))
    except (ValueError, TypeError) as error:
        raise BidsUnetError(
            f'{path}: is damaged. Delete it, and run that subject again.'
        ) from error
