"""Reading and writing files. A file has its final name only once it is complete."""

import csv
import io
import json
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with the same extension, and rename it on success."""
    partial = path.with_name(f'.{uuid.uuid4().hex[:8]}-{path.name}')
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        raise BidsUnetError(
            f'{path}: cannot be written ({error.strerror or error}). '
            'Choose a folder that is writable and has free space.'
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def write_bytes(path: Path, content: bytes) -> Path:
    with atomic_path(path) as partial:
        partial.write_bytes(content)
    return path


def write_text(path: Path, text: str) -> Path:
    return write_bytes(path, text.encode())


def write_json(path: Path, content: Mapping[str, object]) -> Path:
    # JSON has no NaN, so it becomes null.
    plain = json.loads(json.dumps(content), parse_constant=lambda _: None)
    return write_text(path, json.dumps(plain, indent=2, ensure_ascii=False) + '\n')


def write_tsv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    table = io.StringIO()
    writer = csv.writer(table, delimiter='\t', lineterminator='\n')
    writer.writerows([_as_cell(value) for value in row] for row in (header, *rows))
    return write_text(path, table.getvalue())


def _as_cell(value: object) -> object:
    """Text stays on one line, and a spreadsheet does not take it for a formula."""
    if isinstance(value, str):
        value = ' '.join(value.split())
        return f"'{value}" if value.startswith(('=', '+', '-', '@')) else value or 'n/a'
    if value is None or value != value:
        return 'n/a'
    return f'{value:.8g}' if isinstance(value, float) else value


def split_image_name(path: Path) -> tuple[str, str]:
    """The stem, and an extension such as .nii.gz."""
    stem = Path(path.name.removesuffix('.gz')).stem
    return stem, path.name.removeprefix(stem)


def read_user_text(path: Path) -> str:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise BidsUnetError(
            f'{path}: cannot be read ({error.strerror}). Check the path and its permissions.'
        ) from error
    return decode_user_text(content, path)


def decode_user_text(content: bytes, path: object) -> str:
    """Text as editors and spreadsheets save it: UTF-8 or UTF-16, with or without a BOM."""
    encoding = 'utf-16' if content[:2] in (b'\xff\xfe', b'\xfe\xff') else 'utf-8-sig'
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = None
    if text is None or '\0' in text:
        raise BidsUnetError(f'{path}: is not UTF-8 text. Save it again with the UTF-8 encoding.')
    return text.replace('\r\n', '\n').replace('\r', '\n')
