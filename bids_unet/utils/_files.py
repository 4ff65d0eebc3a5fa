"""Reading and writing files. A file has its final name only once it is complete."""

import codecs
import csv
import errno
import hashlib
import io
import json
import logging
import os
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError

NO_SPACE = (errno.ENOSPC, errno.EDQUOT)
FULL_DISK = 'The disk or its quota is full. Free some space and run again; finished scans are kept.'
# What git-annex and Git LFS leave in place of a file that was not fetched.
_POINTERS = {b'/annex/objects/': 'datalad get', b'version https://git-lfs': 'git lfs pull'}
_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), 'utf-32'),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), 'utf-16'),
    codecs.BOM_UTF8: 'utf-8-sig',
}
_CONTROL_CODES = re.compile(r'[\x00-\x08\x0e-\x19]')
# Western text has an accent or two within a word, and a lone sign here and there. Another script
# in Windows-1252 has long runs of accents, or signs among them.
_WESTERN = re.compile(
    r'(?<![^\0-\x7f])(?:(?<=[a-zA-Z])[À-ÿ]{1,2}|[À-ÿ]{1,2}(?=[a-zA-Z])'
    r'|(?<=[a-zA-Z])\u2019|(?<![a-zA-Z])[°µ±€\u2013\u2014]|[²³](?![a-zA-Z]))(?![^\0-\x7f])'
)


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, with the same extension, and rename it on success."""
    partial = path.with_name(f'.{uuid.uuid4().hex[:8]}-{path.name}')
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield partial
        partial.replace(path)
    except OSError as error:
        remedy = FULL_DISK if error.errno in NO_SPACE else 'Choose a folder that is writable.'
        raise BidsUnetError(
            f'{path}: cannot be written ({error.strerror or error}). {remedy}'
        ) from error
    finally:
        with suppress(OSError):
            partial.unlink()


def make_writable_folder(folder: Path) -> None:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if not (os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)):
        raise BidsUnetError(f'{folder}: cannot be written to. Choose a folder that is writable.')


def remove_partials(folder: Path, pattern: str = '*') -> None:
    """Remove those that a killed job left. No other job may be writing there."""
    for path in folder.glob(f'.{"[0-9a-f]" * 8}-{pattern}'):
        path.unlink(missing_ok=True)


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
    """Keep text on one line, and keep a spreadsheet from taking it for a formula."""
    if isinstance(value, str):
        value = ' '.join(value.split())
        return f"'{value}" if value.startswith(('=', '+', '-', '@')) else value or 'n/a'
    if value is None or value != value:
        return 'n/a'
    return f'{value:.8g}' if isinstance(value, float) else value


def split_image_name(path: Path) -> tuple[str, str]:
    """Split a name into its stem and an extension such as .nii.gz."""
    stem = Path(path.name.removesuffix('.gz')).stem.removesuffix('.ome')
    return stem, path.name.removeprefix(stem)


def digest_of_file(path: Path) -> str:
    """Compute a file's SHA-256, or give '' if it cannot be read: its next reader will say why."""
    with suppress(OSError), path.open('rb') as file:
        return hashlib.file_digest(file, 'sha256').hexdigest()
    return ''


def check_fetched(path: Path) -> None:
    if path.is_symlink() and not path.exists():
        raise BidsUnetError(
            f'{path}: is a link to a missing file. In a DataLad dataset, run `datalad get`; in a '
            'container, mount the whole dataset.'
        )
    with suppress(OSError):
        is_small = path.is_file() and path.stat().st_size < 1024
        for pointer, command in _POINTERS.items() if is_small else ():
            if path.read_bytes().startswith(pointer):
                raise BidsUnetError(f'{path}: its content was not fetched. Run `{command}`.')


def read_user_text(path: Path) -> str:
    check_fetched(path)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise BidsUnetError(
            f'{path}: cannot be read ({error.strerror}). Check the path and its permissions.'
        ) from error
    return decode_user_text(content, path)


def decode_user_text(content: bytes, path: object) -> str:
    """Decode text as editors and spreadsheets save it: Unicode, or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    try:
        text = content.decode(encoding or 'utf-8')
    except UnicodeDecodeError:
        # Another code page garbles only the letters beyond ASCII, and none of those is a keyword.
        text = content.decode(encoding or 'cp1252', 'replace')
        if not (is_binary := bool(_CONTROL_CODES.search(text))):
            _warn_if_garbled(text, path)
    else:
        is_binary = '\0' in text
    if is_binary:
        raise BidsUnetError(f'{path}: is not UTF-8 text. Save it again with the UTF-8 encoding.')
    return text.replace('\r\n', '\n').replace('\r', '\n')


def _warn_if_garbled(text: str, path: object) -> None:
    words = re.split(r'[\t\r\n ,;"]', text)
    if odd := next((word for word in words if not _WESTERN.sub('', word).isascii()), None):
        logging.getLogger(__name__).warning(
            '%s: is not UTF-8 text, and its letters beyond ASCII seem garbled, as in %r. Save it '
            'again with the UTF-8 encoding.',
            path,
            odd[:30],
        )
