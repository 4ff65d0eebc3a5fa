"""Read ratings: the rating page's own export, MRIQC's JSON, or a table."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, ValidationError

from bids_unet._errors import BidsUnetError
from bids_unet.models._spec import explain
from bids_unet.ratings._exports import NO_TIME, Text, Time, check_version
from bids_unet.utils._files import decode_user_text, read_user_text
from bids_unet.utils._tables import is_missing, parse_json, read_table

FORMAT_VERSION = 1
EXTENSIONS = ('.json', '.tsv', '.zip')
Grade = Literal['good', 'fair', 'poor', 'bad']
GRADES: tuple[Grade, ...] = ('good', 'fair', 'poor', 'bad')
_LARGEST_MEMBER = 1 << 24
_GUARD = re.compile(r"^'(?=[-=+@])")  # that we put before a formula


def _tidy_grade(value: object) -> str | None:
    return None if value is None or is_missing(str(value)) else str(value).strip().lower()


class Rating(BaseModel):
    rater: Annotated[Text, Field(min_length=1)]
    scan: Annotated[Text, Field(min_length=1)]  # its name in group.tsv, or that of its file
    grade: Annotated[Grade | None, BeforeValidator(_tidy_grade)]  # None once it is taken back
    comment: Text = ''
    mask: Text = ''  # the digest of the mask that was seen, if that is known
    time: Time = NO_TIME


def read_ratings(path: Path) -> list[Rating]:
    if path.suffix.lower() == '.tsv':
        rows = read_table(path, 'scan', 'grade')
        rows = [{name: _GUARD.sub('', cell) for name, cell in row.items()} for row in rows]
        return [_validated({'rater': path.stem} | row, path) for row in rows]
    if path.suffix.lower() != '.zip':
        return _from_json(read_user_text(path), path, path.parent.name)
    try:
        with zipfile.ZipFile(path) as archive:
            texts = {
                f'{path}/{member.filename}': archive.read(member)
                for member in archive.infolist()
                if Path(member.filename.lower()).match('[!.]*.json')
                and member.file_size < _LARGEST_MEMBER
            }
    except (OSError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise BidsUnetError(f'{path}: cannot be unpacked ({error}). Export it again.') from error
    if not texts:
        raise BidsUnetError(f'{path}: holds no ratings. Export them from the rating page.')
    return [
        rating
        for name, content in texts.items()
        for rating in _from_json(decode_user_text(content, name), name, path.stem)
    ]


def _from_json(text: str, name: object, unnamed_rater: str) -> list[Rating]:
    content = parse_json(text, name)
    if isinstance(content, dict) and 'ratings' in content:
        check_version(content, FORMAT_VERSION, name)
        rater = {'rater': content.get('rater')}
        return [_validated(rater | entry, name) for entry in _entries(content['ratings'], name)]
    entries = _entries(content if isinstance(content, list) else [content], name)
    return [_validated(_from_mriqc(entry, name, unnamed_rater), name) for entry in entries]


def _entries(content: object, name: object) -> list[dict[str, Any]]:
    if not isinstance(content, list) or not all(isinstance(entry, dict) for entry in content):
        raise _not_ratings(name)
    return content


def _from_mriqc(entry: dict[str, Any], name: object, unnamed_rater: str) -> dict[str, Any]:
    """Convert an MRIQC rating, which runs from 1 (exclude) to 4 (excellent) and names no rater."""
    if not {'subject', 'rating'} <= entry.keys():
        raise _not_ratings(name)
    try:
        score = float(entry['rating'])
    except (TypeError, ValueError):
        score = 0
    if not 1 <= score <= len(GRADES):
        raise BidsUnetError(
            f'{name}: the rating {entry["rating"]!r} is not a number from 1 to 4. Correct it.'
        )
    return entry | {
        'rater': entry.get('rater') or unnamed_rater,
        'scan': entry['subject'],
        'grade': GRADES[-int(score + 0.5)],
        'comment': entry.get('comments'),
    }


def _validated(entry: dict[str, Any], name: object) -> Rating:
    try:
        return Rating.model_validate(entry)
    except ValidationError as error:
        raise BidsUnetError(
            f'{name}: the rating of {entry.get("scan") or "a scan"} is not valid '
            f'({explain(error)}). Correct it.'
        ) from error


def _not_ratings(name: object) -> BidsUnetError:
    return BidsUnetError(
        f"{name}: holds neither our ratings nor MRIQC's. Export them from the rating page."
    )
