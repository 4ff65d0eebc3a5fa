"""The --smriprep-dir of the participant level."""

from argparse import Namespace

from bids_unet._errors import BidsUnetError
from bids_unet.cli._summary import print_warnings
from bids_unet.dataset._plan import Failure, Plan
from bids_unet.derivatives import _folder as output
from bids_unet.utils._threads import limited_threads
from bids_unet.workflows.execution._runner import RunOutcome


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


def export_for_smriprep(arguments: Namespace, plan: Plan, outcome: RunOutcome) -> None:
    from bids_unet.derivatives._smriprep import export_subject

    folders = (arguments.bids_dir, arguments.output_dir, arguments.smriprep_dir)
    output.describe_output(arguments.smriprep_dir, arguments.bids_dir)
    scans = [job.scan for job in (*plan.jobs, *plan.finished)]
    for subject in sorted({scan.subject for scan in scans if not scan.is_section}):
        try:
            with limited_threads(1):
                print_warnings(export_subject(*folders, subject, arguments.smriprep_sessionwise))
        except BidsUnetError as error:
            outcome.failures.append(Failure(str(error)))
    print(f'For the --derivatives of sMRIPrep and fMRIPrep: {arguments.smriprep_dir}')
