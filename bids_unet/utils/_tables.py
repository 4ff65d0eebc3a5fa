"""Read tables and JSON as people save them, and write tables with their data dictionaries."""

import csv
import io
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import read_user_text, write_json, write_tsv

Column = Mapping[str, object]  # as in a BIDS data dictionary
_MISSING = ('n/a', 'na', 'nan')


def read_table(path: Path, *required: str) -> list[dict[str, str]]:
    """Rows by lower-case column name. Cells are trimmed, and a missing value is ''."""
    try:
        table = list(csv.reader(io.StringIO(read_user_text(path)), delimiter='\t', strict=True))
    except csv.Error as error:
        raise BidsUnetError(f'{path}: is not a valid table ({error}). Check its quotes.') from error
    cells = ([cell.strip() for cell in row] for row in table)
    names, *rows = [row for row in cells if any(row)] or [[]]
    header = [name.lower() for name in names]
    for name in required:
        if header.count(name) != 1:
            raise BidsUnetError(
                f'{path}: needs one {name} column. Put the names of the columns in its first '
                'line, with tabs between them.'
            )
    for row in rows:
        if any(row[len(header) :]):
            raise BidsUnetError(
                f'{path}: the row of {row[0]} has more cells than the header. Remove the extra tab.'
            )
    return [
        dict.fromkeys(header, '')
        | {name: cell for name, cell in zip(header, row, strict=False) if not is_missing(cell)}
        for row in rows
    ]


def parse_json(text: str, name: object) -> Any:
    """With keys trimmed and in lower case."""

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
