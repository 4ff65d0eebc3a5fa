"""List the images in a subject's folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from pathspec import GitIgnoreSpec

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import EXTENSIONS, SECTION_EXTENSIONS
from bids_unet.utils._files import read_user_text

_EMPTY_ROOM = 'sub-emptyroom'  # MEG's recordings of noise


@dataclass
class Listing:
    images: list[Path] = field(default_factory=list)
    ignored: list[Path] = field(default_factory=list)  # the images that .bidsignore names
    unreadable: dict[Path, str] = field(default_factory=dict)  # by folder, what to tell the user
    is_participant: bool = True  # or else nobody misses its scans


def list_images(root: Path, subjects: Iterable[str]) -> dict[str, Listing]:
    """List those of each subject, and read no other subject's folder."""
    ignore = _read_bidsignore(root / '.bidsignore')
    listings = {}
    for subject in subjects:
        is_participant = subject.lower() != _EMPTY_ROOM and not ignore.match_file(f'{subject}/')
        listing = listings[subject] = Listing(is_participant=is_participant)
        for path in _walk(root / subject, listing.unreadable, {root.resolve()}):
            is_ignored = ignore.match_file(path.relative_to(root))
            (listing.ignored if is_ignored else listing.images).append(path)
        for folder in list(listing.unreadable):
            if ignore.match_file(f'{folder.relative_to(root).as_posix()}/'):
                del listing.unreadable[folder]
    return listings


def _read_bidsignore(path: Path) -> GitIgnoreSpec:
    lines = read_user_text(path).splitlines() if os.path.lexists(path) else []
    try:
        return GitIgnoreSpec.from_lines(line.strip() for line in lines)
    except ValueError as error:
        raise BidsUnetError(f'{path}: has a faulty pattern ({error}). Correct it.') from error


def _walk(folder: Path, unreadable: dict[Path, str], above: set[Path]) -> list[Path]:
    """Follow links, but not in a circle."""
    try:
        # Through '.', as a folder may allow listing and still deny all access to its files.
        os.stat(os.path.join(folder, '.'))
        with os.scandir(folder) as found:
            entries = sorted(found, key=lambda entry: entry.name)
    except OSError as error:
        remedy = 'Check its permissions, or where it links to.'
        unreadable[folder] = f'{folder}: cannot be read ({error.strerror}). {remedy}'
        return []
    if (place := folder.resolve()) in above:
        return []
    images = []
    for entry in entries:
        path = folder / entry.name
        if entry.name.startswith('.'):
            continue
        if entry.name.endswith(EXTENSIONS + SECTION_EXTENSIONS):
            images.append(path)
        elif os.path.isdir(path) or (not path.suffix and not os.path.exists(path)):
            images += _walk(path, unreadable, above | {place})
    return images
