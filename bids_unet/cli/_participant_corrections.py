"""The --corrections of the participant level."""

import os
from argparse import Namespace
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.cli._fmriprep_flags import ignored_suffixes
from bids_unet.cli._template_options import model_reference
from bids_unet.dataset._corrections import add_corrections, is_same_folder
from bids_unet.dataset._edits import was_edited, with_earlier_correction
from bids_unet.dataset._naming import CORRECTIONS, ENDINGS
from bids_unet.dataset._plan import Plan
from bids_unet.utils._text import some_of

# These change no scan's result, or the command for corrections gives them anew.
_NOT_REPEATED = (
    *('help', 'version', 'participant_label', 'session_label', 'corrections', 'pasted'),
    *('nprocs', 'omp_nthreads', 'mem_gb', 'device', 'use_plugin', 'work_dir', 'write_graph'),
    *('reports_only', 'stop_on_first_crash', 'verbose', 'download_templates', 'ratings'),
    'group_by',
)


def plan_corrections(arguments: Namespace, plan: Plan) -> None:
    folder, output_dir = arguments.corrections, arguments.output_dir
    if not folder:
        plan.jobs = [with_earlier_correction(job, output_dir) for job in plan.jobs]
        return
    if is_same_folder(folder, output_dir):
        scans = (job.scan for job in plan.jobs)
        edited = [str(s.output(ENDINGS['mask'])) for s in scans if was_edited(s, output_dir)]
        raise BidsUnetError(
            f'{folder}: is the output folder, whose masks a run overwrites. Move those that you '
            f'edited{f" ({some_of(edited, 20)})" if edited else ""} to the same places under '
            f'{output_dir / CORRECTIONS}, and give --corrections that folder.'
        )
    if arguments.smriprep_dir and is_same_folder(folder, arguments.smriprep_dir):
        raise BidsUnetError(
            f'{folder}: is also the --smriprep-dir, whose masks a run overwrites. Give each of '
            'the two a folder of its own.'
        )
    add_corrections(plan, arguments.bids_dir, folder, output_dir, not arguments.participant_label)


def options_to_repeat(arguments: Namespace) -> list[str]:
    """List the options that a later command needs, to treat a scan as this run does."""
    words = []
    for action in arguments.actions:
        if not action.option_strings or action.dest in _NOT_REPEATED:
            continue
        if (value := getattr(arguments, action.dest)) == action.default:
            continue
        if action.dest in ('model', 'label_with'):
            value = model_reference(value)
        elif action.dest == 'template' and os.path.isfile(value):
            value = Path(value).absolute()
        values = value if isinstance(value, list) else [value] * (action.nargs != 0)
        words += [action.option_strings[0], *map(str, values)]
    if ignored := ignored_suffixes(arguments):
        words += ['--ignore', *map(str.lower, ignored)]
    return words
