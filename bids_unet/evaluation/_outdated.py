"""Find the results in one of our own folders that the group level would leave out."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit
from urllib.request import url2pathname

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._listing import Listing, list_images
from bids_unet.dataset._naming import RAW_DATASET
from bids_unet.derivatives import _folder as output
from bids_unet.derivatives import _outdated as outdated
from bids_unet.reports._record import read_record_if_any
from bids_unet.utils._tables import read_json


class Outdated(NamedTuple):
    prefixes: set[str]  # of their files' names
    warnings: list[str]


def find_outdated(root: Path, subjects: Collection[str]) -> Outdated:
    """Compare the results with the dataset that they came from, or else go by the folder's notes.

    Another tool's folder has no records, and so nothing that is outdated.
    """
    results: dict[str, list[outdated.Result]] = {}
    for path in output.record_files(root):
        if record := read_record_if_any(path):
            results.setdefault(path.parts[-3], []).append(outdated.result_of(path, record))
    gone = outdated.outdated_by_subject(results, root, root, {})
    if results and (dataset := _dataset_of(root)):
        found = outdated.outdated_by_subject(results, dataset, root, _listings(dataset))
        # If it has none of the scans, another dataset has its path now, as happens in containers.
        if any(set(results[subject]) - own for subject, own in found.items()):
            gone = found
    gone = {subject: own for subject, own in gone.items() if not subjects or subject in subjects}
    return Outdated(
        {prefix for own in gone.values() for prefix, _ in own},
        [f'{root}: {text}' for text in outdated.describe_outdated(gone)],
    )


def _dataset_of(root: Path) -> Path | None:
    with suppress(BidsUnetError, LookupError, TypeError, ValueError, AttributeError):
        link = urlsplit(read_json(root / 'dataset_description.json')['DatasetLinks'][RAW_DATASET])
        if link.scheme == 'file':
            return Path(url2pathname(link.path))
    return None


def _listings(dataset: Path) -> Mapping[str, Listing]:
    from bids_unet.dataset._select import subjects_if_any  # which waits for PyBIDS

    listings = list_images(dataset, subjects_if_any(dataset))
    return listings if any(listing.images for listing in listings.values()) else {}
