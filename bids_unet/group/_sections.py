"""Write the pages and the table of a flat folder of labelled sections."""

from collections.abc import Sequence
from pathlib import Path

from bids_unet.dataset._naming import FIGURES
from bids_unet.derivatives._section_folder import REPORT
from bids_unet.group._run import GroupOutcome, read_scans, write_group
from bids_unet.reports import _subject_page as pages
from bids_unet.reports._record import RECORD_ENDING
from bids_unet.utils._locks import locked, output_lock

_GROUP = f'{REPORT}_group'


def write_pages(root: Path, rating_paths: Sequence[Path]) -> GroupOutcome:
    """Write the pages of every section in the folder, whichever run labelled it."""
    outcome = GroupOutcome()
    with locked(output_lock(root, REPORT)):
        paths = sorted((root / FIGURES).glob(f'*{RECORD_ENDING}'))
        outcome.scans = read_scans(root, paths, outcome, REPORT)
        if not outcome.scans:
            return outcome
        write_group(root, _GROUP, root.name, outcome.scans, rating_paths, outcome, lambda: {})
        links = {name: path.name for name, path in outcome.files.items()}
        links['Overview'] = links.pop('Report')
        records = [scan.record for scan in outcome.scans]
        report = pages.write_subject_report(root / f'{REPORT}.html', records, root / FIGURES, links)
        outcome.files |= {'Overview': outcome.files['Report'], 'Report': report}
    return outcome
