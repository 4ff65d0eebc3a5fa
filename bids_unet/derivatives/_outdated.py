"""Tell which results have outlived their scans. They are left out, and never deleted."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._listing import Listing
from bids_unet.dataset._naming import FIGURES, name_scan, parse_name, scan_stem
from bids_unet.reports._record import RECORD_ENDING, ScanRecord
from bids_unet.utils._files import write_tsv
from bids_unet.utils._tables import read_table

Result = tuple[str, str]  # the start of its files' names, and the name of its scan
_COLUMNS = ('scan', 'source')


def result_of(path: Path, record: ScanRecord) -> Result:
    return path.name.removesuffix(RECORD_ENDING), record.name


def can_tell(folder: Path, listing: Listing) -> bool:
    """Tell whether a subject's folder shows what it has. DataLad leaves one empty at first."""
    if listing.unreadable:
        return False
    is_empty = folder.is_dir() and not any(folder.iterdir())
    return not (is_empty and folder.with_name('.gitmodules').exists())


def find_outdated(results: Sequence[Result], root: Path, listing: Listing) -> set[Result]:
    """Find those of a subject whose scan is gone, or has a result under a newer name."""
    prefixes = {scan_stem(path.name): name_scan(path, root).prefix for path in listing.images}
    kinds = {(prefix, parse_name(Path(stem))[1]) for stem, prefix in prefixes.items()}
    current = {one for one in results if (one[0], parse_name(Path(one[1]))[1]) in kinds}
    # A T2w's outputs change their names when a T1w appears beside it, or goes.
    not_yet_renamed = prefixes.keys() - {scan_stem(source) for _, source in current}
    return {
        one for one in results if one not in current and scan_stem(one[1]) not in not_yet_renamed
    }


def outdated_by_subject(
    results: Mapping[str, Sequence[Result]],
    bids_dir: Path,
    output_dir: Path,
    listings: Mapping[str, Listing],
) -> dict[str, set[Result]]:
    """Find them by the whole dataset's listings, or without those by what the last run noted."""
    gone = {}
    for subject, own in results.items():
        if listings and subject not in listings:
            gone[subject] = set(own)
        elif listings and can_tell(bids_dir / subject, listings[subject]):
            gone[subject] = find_outdated(own, bids_dir, listings[subject])
        else:
            gone[subject] = read_outdated(output_dir, subject).intersection(own)
    return gone


def read_outdated(output_dir: Path, subject: str) -> set[Result]:
    """Read what the last run found, for those that cannot see the dataset."""
    try:
        rows = read_table(_list_path(output_dir, subject), *_COLUMNS)
    except BidsUnetError:  # there is none, or it is damaged and the next run replaces it
        return set()
    return {(row['scan'], row['source']) for row in rows}


def write_outdated(output_dir: Path, subject: str, results: set[Result]) -> None:
    if results:
        write_tsv(_list_path(output_dir, subject), _COLUMNS, sorted(results))
    else:
        _list_path(output_dir, subject).unlink(missing_ok=True)


def describe_outdated(results: Mapping[str, set[Result]]) -> list[str]:
    return [
        f'{subject}: left out, as the dataset no longer has these scans, or their results have a '
        f'new name: {", ".join(source for _, source in sorted(own))}. Their files are kept.'
        for subject, own in results.items()
        if own
    ]


def _list_path(output_dir: Path, subject: str) -> Path:
    return output_dir / subject / FIGURES / f'{subject}_outdated.tsv'
