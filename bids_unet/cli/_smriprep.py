"""The --smriprep-dir of the participant level."""

from argparse import Namespace

from bids_unet._errors import BidsUnetError
from bids_unet.cli._summary import print_warnings
from bids_unet.dataset._plan import Failure, Plan
from bids_unet.dataset._select import Criteria
from bids_unet.derivatives import _folder as output
from bids_unet.derivatives._outdated import can_tell
from bids_unet.utils._threads import limited_threads


def check_smriprep_dir(arguments: Namespace) -> None:
    folder, output_dir = arguments.smriprep_dir, arguments.output_dir
    if not folder:
        if arguments.smriprep_sessionwise:
            raise BidsUnetError('--smriprep-sessionwise needs --smriprep-dir too.')
        return
    if arguments.mask_only:
        raise BidsUnetError('--smriprep-dir needs the tissues. Leave out --mask-only.')
    output.check_output_dir(folder, arguments.bids_dir)
    one, other = folder.resolve(), output_dir.resolve()
    if one.is_relative_to(other) or other.is_relative_to(one) or output.record_files(folder):
        raise BidsUnetError(f'{folder}: overlaps an output folder. Give --smriprep-dir its own.')


def export_for_smriprep(arguments: Namespace, plan: Plan) -> list[Failure]:
    """Export each selected subject, and withdraw the exports of scans that are now left out."""
    from bids_unet.derivatives._smriprep import Export

    folder, by_session = arguments.smriprep_dir, arguments.smriprep_sessionwise
    output.describe_output(folder, arguments.bids_dir)
    export = Export(
        arguments.bids_dir, arguments.output_dir, folder, by_session, arguments.session_label
    )
    criteria = Criteria(arguments.bids_dir, arguments.session_label, ['T1w'], plan.filters)
    scans = [job.scan for job in (*plan.jobs, *plan.finished)]
    segmented, failures = {scan.subject for scan in scans if not scan.is_section}, []
    for subject, listing in plan.listings.items():
        selected = criteria.select(listing.images)
        is_concerned = subject in segmented or (folder / subject).is_dir()
        if is_concerned and (selected or can_tell(arguments.bids_dir / subject, listing)):
            try:
                with limited_threads(1):
                    print_warnings(export.update(subject, selected))
            except BidsUnetError as error:
                failures.append(Failure(str(error)))
    reference = 'sessionwise' if by_session else 'first-lex or unbiased'
    print(f'For the --derivatives of sMRIPrep and fMRIPrep: {folder}')
    print(f'It goes with their --subject-anatomical-reference {reference}.')
    return failures
