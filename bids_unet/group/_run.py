"""Run the group level on the records that the participant level left."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._participants_tsv import read_columns
from bids_unet.dataset._plan import Selection
from bids_unet.derivatives import _folder as output
from bids_unet.group._correcting import plan_correcting
from bids_unet.group._coverage import compare_with_dataset
from bids_unet.group._pages import write_overview, write_rating_page
from bids_unet.group._ratings import MOST_BARS, summarise_ratings
from bids_unet.group._scans import StudyScan, mark_outliers
from bids_unet.group._table import write_group_table, write_ratings_table
from bids_unet.ratings._exports import files_in
from bids_unet.ratings._files import EXTENSIONS, Rating, read_ratings
from bids_unet.ratings._panel import RatedMask, merge_ratings
from bids_unet.reports._record import RECORD_ENDING, read_record
from bids_unet.utils._files import read_user_text, write_json


@dataclass
class GroupOutcome:
    scans: list[StudyScan] = field(default_factory=list)
    ratings: dict[str, Any] | None = None
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)
    files: dict[str, Path] = field(default_factory=dict)


def run_group(
    bids_dir: Path,
    output_dir: Path,
    selection: Selection,
    rating_paths: Sequence[Path],
    group_by: Sequence[str],
) -> GroupOutcome:
    """Write the tables and pages. A file that cannot be read is named, and stops nothing else."""
    if not output.is_ours(output_dir):
        output.check_output_dir(output_dir, bids_dir)
    outcome = GroupOutcome()
    found = read_scans(output_dir, output.record_files(output_dir), outcome)
    coverage = compare_with_dataset(found, bids_dir, output_dir, selection)
    everyone, outcome.scans, outcome.warnings = (
        coverage.current,
        coverage.selected,
        coverage.warnings,
    )
    if not outcome.scans:
        cause = f'of the selected scans in {bids_dir}' if found else 'yet'
        raise BidsUnetError(
            outcome.errors[0]
            if outcome.errors
            else f'{output_dir}: holds no results {cause}. Run participant first.'
        )
    if coverage.has_dataset:
        output.describe_output(output_dir, bids_dir)
    columns = cache(lambda: _columns(bids_dir / 'participants.tsv', group_by, outcome))
    if group_by:
        columns()  # to report a wrong name, even without ratings
    name, dataset = _dataset_name(bids_dir), bids_dir if coverage.has_dataset else None
    write_group(output_dir, 'group', name, everyone, rating_paths, outcome, columns, dataset)
    return outcome


def write_group(
    output_dir: Path,
    stem: str,
    dataset: str,
    everyone: Sequence[StudyScan],
    rating_paths: Sequence[Path],
    outcome: GroupOutcome,
    columns: Callable[[], dict[str, dict[str, str]]],
    bids_dir: Path | None = None,
) -> None:
    """Write the tables and pages of `outcome.scans`. Ratings may be of any of `everyone`."""
    scans = outcome.scans
    mark_outliers(scans)
    masks = {
        scan.name: RatedMask(
            scan.record.name, scan.record.mask_digest, bool(scan.record.supplied_mask)
        )
        for scan in everyone
        if not scan.record.error
    }
    panel = merge_ratings(_read_ratings(output_dir, rating_paths, outcome), masks)
    names = {scan.name for scan in scans}
    panel.ratings = {name: given for name, given in panel.ratings.items() if name in names}
    outcome.warnings += [f'Not counted: {reason}' for reason in panel.set_aside]
    if panel.ratings:
        outcome.ratings = summarise_ratings(scans, panel, columns())

    table, agreement = output_dir / f'{stem}.tsv', output_dir / f'{stem}_agreement.json'
    write_group_table(table, scans, panel)
    # Even without ratings, so that those of an earlier run are not taken for today's.
    if outcome.ratings or agreement.exists():
        write_ratings_table(output_dir / f'{stem}_ratings.tsv', panel)
        write_json(agreement, outcome.ratings or {})
    problems = outcome.errors + outcome.warnings
    correcting = plan_correcting(everyone, bids_dir, output_dir)
    outcome.files = {
        'Table': table,
        'Rating page': write_rating_page(
            output_dir / f'{stem}_rating.html', dataset, scans, panel, correcting
        ),
        'Report': write_overview(
            output_dir / f'{stem}.html',
            dataset,
            scans,
            panel,
            outcome.ratings,
            problems,
            correcting,
        ),
    }


def read_scans(
    output_dir: Path, records: Sequence[Path], outcome: GroupOutcome, report: str | None = None
) -> list[StudyScan]:
    """Read the scans' records.

    `report` is the stem of the page that shows them, if that is not each one's subject.
    """
    scans = []
    for path in records:
        name, folder = path.name.removesuffix(RECORD_ENDING), path.parent.relative_to(output_dir)
        try:
            record = read_record(path)
            scans.append(StudyScan(name, report or folder.parts[0], folder.as_posix(), record))
        except BidsUnetError as error:
            outcome.errors.append(str(error))
    return scans


def _read_ratings(output_dir: Path, paths: Sequence[Path], outcome: GroupOutcome) -> list[Rating]:
    usual = output_dir / output.RATINGS
    ratings = []
    for path in files_in([*([usual] if usual.is_dir() else []), *paths], EXTENSIONS):
        try:
            ratings += read_ratings(path)
        except BidsUnetError as error:
            outcome.errors.append(str(error))
    if paths and not ratings and not outcome.errors:
        outcome.errors.append(f'{paths[0]}: holds no ratings. Export them from the rating page.')
    return ratings


def _columns(path: Path, asked: Sequence[str], outcome: GroupOutcome) -> dict[str, dict[str, str]]:
    """Choose the columns asked for, or else each that sorts the subjects into a few groups."""
    try:
        columns = read_columns(path, {scan.subject for scan in outcome.scans})
    except BidsUnetError as error:
        outcome.errors.append(str(error))
        return {}
    if asked and not path.exists():
        outcome.errors.append(f'{path}: is missing, and --group-by needs it. Check BIDS_DIR.')
        return {}
    names = [name.strip().lower() for name in asked]
    outcome.errors += [
        f'{path}: has no column {name}. Give --group-by one of: {", ".join(columns)}.'
        for name in names
        if name not in columns
    ]
    few = [name for name, values in columns.items() if 1 < len(set(values.values())) <= MOST_BARS]
    few.sort(key=lambda name: name != 'site')
    return {name: columns[name] for name in names or few if name in columns}


def _dataset_name(bids_dir: Path) -> str:
    with suppress(BidsUnetError, ValueError, LookupError, TypeError):
        return str(json.loads(read_user_text(bids_dir / 'dataset_description.json'))['Name'])
    return bids_dir.name
