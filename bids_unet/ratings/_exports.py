"""What the files that the pages export have in common."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator

from bids_unet._errors import BidsUnetError
from bids_unet.utils._tables import is_missing

NO_TIME = datetime.min.replace(tzinfo=UTC)


def _tidy_text(value: object) -> object:
    if isinstance(value, str):
        return re.sub(r'[\s\x00-\x1f]+', ' ', value).strip()
    return '' if value is None else value


Text = Annotated[str, BeforeValidator(_tidy_text)]
Time = Annotated[
    datetime,
    BeforeValidator(lambda value: NO_TIME if is_missing(str(value or '')) else value),
    AfterValidator(lambda time: time if time.tzinfo else time.replace(tzinfo=UTC)),
]


def files_in(paths: Iterable[Path], extensions: Sequence[str]) -> Iterator[Path]:
    """Yield each file, and those within each folder."""
    for path in paths:
        if not path.is_dir():
            yield path
            continue
        for file in sorted(path.rglob('[!.]*')):
            if file.suffix.lower() in extensions and not file.is_dir():
                yield file


def check_version(content: dict[str, Any], newest: int, name: object) -> None:
    version = str(content.get('format_version')).strip()
    if not version.isdecimal():
        raise BidsUnetError(f'{name}: has no valid format_version. Export it again.')
    if int(version) > newest:
        raise BidsUnetError(f'{name}: was written by a newer release. Upgrade bids-unet.')
