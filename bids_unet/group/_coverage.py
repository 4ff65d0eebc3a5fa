"""Compare the results with the dataset: which have lost their scans, and which scans lack one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_unet.dataset._filters import entities_of, passes, read_filters
from bids_unet.dataset._listing import Listing, list_images
from bids_unet.dataset._naming import SUFFIXES, parse_name, session_of
from bids_unet.dataset._plan import Selection, suffixes_named
from bids_unet.dataset._select import Criteria, subjects_if_any
from bids_unet.derivatives import _outdated as outdated
from bids_unet.derivatives._outdated import Result
from bids_unet.group._scans import StudyScan
from bids_unet.reports._html import counted
from bids_unet.utils._text import some_of

_MOST_NAMED = 50


@dataclass
class Coverage:
    current: list[StudyScan] = field(default_factory=list)
    selected: list[StudyScan] = field(default_factory=list)  # of those, by the options
    warnings: list[str] = field(default_factory=list)
    has_dataset: bool = False


def compare_with_dataset(
    scans: Sequence[StudyScan], bids_dir: Path, output_dir: Path, selection: Selection
) -> Coverage:
    """Compare the results with the scans that the dataset holds.

    Without the dataset, go by what the participant level last saw of it.
    """
    is_apart = os.path.realpath(bids_dir) != os.path.realpath(output_dir)
    listings = list_images(bids_dir, subjects_if_any(bids_dir)) if is_apart else {}
    coverage = Coverage(has_dataset=any(listing.images for listing in listings.values()))
    if not coverage.has_dataset:
        listings = {}
        coverage.warnings.append(
            f'{bids_dir}: has no scans, so the results were not compared with the dataset.'
        )
    gone = _find_outdated(scans, bids_dir, output_dir, listings)
    coverage.current = [scan for scan in scans if _result(scan) not in gone[scan.subject]]
    subjects = selection.subjects or list(gone)
    coverage.warnings += outdated.describe_outdated({s: gone.get(s, set()) for s in subjects})

    filters = read_filters(selection.filter_file) if selection.filter_file else {}
    asked, filtered = suffixes_named(selection.contrasts), list[StudyScan]()
    for scan in coverage.current:
        name = Path(scan.record.name)
        suffix = parse_name(name)[1]
        wanted = (selection.subjects, selection.sessions, asked)
        own = (scan.subject, session_of(name), suffix)
        if all(not values or one in values for values, one in zip(wanted, own, strict=True)):
            # A name tells all but the folder that it was in.
            query = {k: v for k, v in filters.get(suffix, {}).items() if k != 'datatype'}
            is_kept = not query or passes(entities_of(name), query)
            (coverage.selected if is_kept else filtered).append(scan)
    if filtered:
        names = some_of([scan.record.name for scan in filtered], _MOST_NAMED)
        coverage.warnings.append(f'Left out, as {selection.filter_file} excludes them: {names}')
    usual = {*SUFFIXES, *(parse_name(Path(scan.record.name))[1] for scan in coverage.selected)}
    criteria = Criteria(bids_dir, selection.sessions, asked or sorted(usual), filters)
    coverage.warnings += _describe_missing(coverage.selected, listings, criteria, selection)
    return coverage


def _result(scan: StudyScan) -> Result:
    return scan.name, scan.record.name


def _find_outdated(
    scans: Sequence[StudyScan], bids_dir: Path, output_dir: Path, listings: dict[str, Listing]
) -> dict[str, set[Result]]:
    results: dict[str, list[Result]] = {}
    for scan in scans:
        results.setdefault(scan.subject, []).append(_result(scan))
    return outdated.outdated_by_subject(results, bids_dir, output_dir, listings)


def _describe_missing(
    scans: Sequence[StudyScan],
    listings: dict[str, Listing],
    criteria: Criteria,
    selection: Selection,
) -> list[str]:
    """Name the subjects without results, and those sessions of the others that have a scan."""
    done = {(scan.subject, session_of(Path(scan.record.name))) for scan in scans}
    started = {subject for subject, _ in done}
    is_narrowed = bool(selection.sessions or selection.contrasts or selection.filter_file)
    subjects, sessions = [], []
    for subject in dict.fromkeys(selection.subjects or listings):
        listing = listings.get(subject, Listing())
        found = criteria.select(listing.images)
        if subject in started:
            own = {session_of(path.relative_to(criteria.root)) for path in found}
            sessions += sorted(f'{subject}/{s}' for s in own if s and (subject, s) not in done)
        elif found or selection.subjects or not (is_narrowed or criteria.excuses(listing)):
            subjects.append(subject)
    return [
        f'No results for {counted(len(names), noun)}: {some_of(names, _MOST_NAMED)}'
        for noun, names in (('subject', subjects), ('session', sessions))
        if names
    ]
