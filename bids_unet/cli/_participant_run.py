"""Run the participant level from its parsed arguments."""

import os
import re
import shutil
import subprocess
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from bids_unet._errors import BidsUnetError
from bids_unet.cli._fmriprep_flags import ignored_suffixes
from bids_unet.cli._participant_corrections import options_to_repeat, plan_corrections
from bids_unet.cli._smriprep import check_smriprep_dir, export_for_smriprep
from bids_unet.cli._spaces import align_all_sessions
from bids_unet.cli._summary import print_errors, print_summary, print_warnings
from bids_unet.cli._template_options import template_recipe
from bids_unet.dataset._edits import protect_corrections
from bids_unet.dataset._listing import list_images
from bids_unet.dataset._plan import Failure, Plan, ScanOptions, Selection, plan_run
from bids_unet.dataset._resume import finished_record, with_fingerprints
from bids_unet.dataset._select import subjects_if_any
from bids_unet.dataset._spaces import with_spaces
from bids_unet.derivatives import _folder as output
from bids_unet.image._orientation import check_orientation
from bids_unet.utils._files import atomic_path
from bids_unet.utils._memory import reserve_memory
from bids_unet.workflows._participant import init_participant_wf
from bids_unet.workflows._training import Training
from bids_unet.workflows.execution._log import set_log_level
from bids_unet.workflows.execution._plugins import PluginSettings, read_plugin_file
from bids_unet.workflows.execution._resources import Limits, settle_device, share_resources
from bids_unet.workflows.execution._runner import Runner

_LOG_LEVELS = ('CRITICAL', 'INFO', 'DEBUG')


def run_app(arguments: Namespace) -> int:
    bids_dir, output_dir = arguments.bids_dir, arguments.output_dir
    set_log_level(_LOG_LEVELS[min(arguments.verbose, len(_LOG_LEVELS) - 1)])
    training = _training(arguments)
    selection = Selection(
        subjects=list(dict.fromkeys(arguments.participant_label)),
        sessions=arguments.session_label,
        filter_file=arguments.bids_filter_file,
        validate=not arguments.skip_bids_validation,
        species=arguments.species,
        model=training.recipe if training else arguments.model,
        contrasts=arguments.contrast,
        lesions=arguments.lesion_mask,
        without=ignored_suffixes(arguments),
    )
    plan = plan_run(bids_dir, selection)
    if not selection.subjects:  # a cluster's job may see only its own subjects
        plan.listings |= output.removed_subjects(output_dir, bids_dir)
    if plan.jobs:
        plan_corrections(arguments, plan)
    print_warnings(plan.warnings)
    if not plan.jobs and not any(failure.scan for failure in plan.failures):
        if output.is_ours(output_dir):
            output.check_output_dir(output_dir, bids_dir)
            check_smriprep_dir(arguments)
            plan.failures += _bring_up_to_date(arguments, plan)
        print_errors(failure.message for failure in plan.failures)
        if not plan.failures:
            print('Nothing to do: those subjects are empty rooms, or listed in .bidsignore.')
        return 1 if plan.failures else 0
    output.check_output_dir(output_dir, bids_dir)
    check_smriprep_dir(arguments)
    check_orientation(arguments.orientation)
    given = read_plugin_file(arguments.use_plugin) if arguments.use_plugin else None
    options = ScanOptions(
        mask_only=arguments.mask_only,
        tissue5_probseg=arguments.tissue5_probseg,
        orientation=arguments.orientation,
        voxel_scale=arguments.voxel_scale,
        channel=arguments.channel,
        device=settle_device(arguments.device, given),
    )
    download = arguments.download_templates
    if plan.jobs and (arguments.output_spaces or arguments.atlases):
        asked = arguments.output_spaces, arguments.atlases, download
        plan.jobs = with_spaces(
            plan.jobs, bids_dir, *asked, training.recipe.species if training else ''
        )
    jobs = with_fingerprints(plan.jobs, options)
    plan.finished = {job: record for job in jobs if (record := finished_record(job, output_dir))}
    plan.jobs = [job for job in jobs if job not in plan.finished]
    print_warnings(protect_corrections(plan, output_dir, arguments.corrections))
    limits = Limits(arguments.nprocs, arguments.omp_nthreads, arguments.mem_gb)
    plugin, threads = share_resources(given, limits, len(plan.jobs), options.device)
    options = replace(options, omp_nthreads=threads)
    if plugin.name == 'Linear' and plan.jobs:
        reserve_memory(threads)
    repeated = options_to_repeat(arguments)
    workflow = init_participant_wf(plan.jobs, output_dir, options, training, download, repeated)
    if training:
        print(f'Training {training.recipe.name} first, unless {training.cache_dir} has it.')
        print('Read check.html in the folder of that model, before you use its results.')

    with _work_dir(arguments, plugin) as work_dir:
        output.describe_output(output_dir, bids_dir)
        workflow.base_dir = str(work_dir)
        if arguments.write_graph and jobs:
            whole = init_participant_wf(jobs, output_dir, options, training)
            _write_graph(whole, output_dir / 'logs')
        with tqdm(total=len(plan.jobs), desc='Segmenting', unit='scan') as bar:
            runner = Runner(plan, output_dir, bar.update, keeps_work=bool(arguments.work_dir))
            outcome = runner.run(workflow, plugin, arguments.stop_on_first_crash)
    outcome.failures += _bring_up_to_date(arguments, plan)
    if arguments.output_spaces:
        outcome.failures += align_all_sessions(arguments, plan)
    print_summary(outcome, plan.skipped, output_dir)
    return 1 if outcome.failures or outcome.not_run else 0


def _bring_up_to_date(arguments: Namespace, plan: Plan) -> list[Failure]:
    """Leave the results whose scans are gone out of the reports, and out of the export."""
    failures = []
    try:
        print_warnings(
            output.mark_outdated(arguments.output_dir, arguments.bids_dir, plan.listings)
        )
    except BidsUnetError as error:
        failures.append(Failure(str(error)))
    return failures + (export_for_smriprep(arguments, plan) if arguments.smriprep_dir else [])


def rebuild_reports(arguments: Namespace) -> int:
    output_dir, errors = arguments.output_dir, []
    present = output.reported_subjects(output_dir)
    remedy = 'Run without --reports-only first.'
    if not present:
        raise BidsUnetError(f'{output_dir}: holds no results to report on. {remedy}')
    subjects, bids_dir = arguments.participant_label or present, arguments.bids_dir
    listings = list_images(bids_dir, sorted(set(subjects) & set(subjects_if_any(bids_dir))))
    if bids_dir.resolve() != output_dir.resolve() and any(own.images for own in listings.values()):
        if not arguments.participant_label:
            listings |= output.removed_subjects(output_dir, bids_dir)
        print_warnings(output.mark_outdated(output_dir, bids_dir, listings))
    for subject in subjects:
        try:
            if subject not in present:
                raise BidsUnetError(f'{output_dir}: holds no results of {subject}. {remedy}')
            print(f'Report: {output.write_report(output_dir, subject)}')
        except BidsUnetError as error:
            errors.append(str(error))
    output.write_citation(output_dir)
    print_errors(errors)
    return 1 if errors else 0


def _training(arguments: Namespace) -> Training | None:
    if not arguments.template:
        described = ('template_labels', 'label_names', 'template_mask', 'label_with')
        if any(getattr(arguments, name) for name in described):
            raise BidsUnetError('The options that describe a template need --template too.')
        return None
    contrast = arguments.contrast[0] if len(arguments.contrast) == 1 else None
    return Training(
        recipe=template_recipe(arguments, arguments.model, contrast)[0],
        cache_dir=arguments.model_cache or arguments.output_dir / output.MODELS,
        minutes=arguments.minutes,
        data_dir=arguments.data_dir,
        download=arguments.download_templates,
    )


@contextmanager
def _work_dir(arguments: Namespace, plugin: PluginSettings) -> Iterator[Path]:
    if folder := arguments.work_dir:
        # Nipype puts it unquoted into Python scripts, and but for Slurm into shell commands.
        unsafe = r"['\\\n]" if plugin.name == 'SLURM' else r'[^\w@%+=:,./-]'
        if not plugin.is_local and (match := re.search(unsafe, str(folder))):
            raise BidsUnetError(
                f'{folder}: the {plugin.name} plugin cannot take a work folder with {match[0]!r} '
                'in its path. Give -w another.'
            )
        output.check_apart(folder, [arguments.bids_dir])
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
    elif not plugin.is_local:
        raise BidsUnetError(
            f'{arguments.use_plugin}: {plugin.name} runs on other machines. '
            'Give -w a folder that they all see.'
        )
    else:
        with tempfile.TemporaryDirectory(prefix='bids-unet-', ignore_cleanup_errors=True) as name:
            yield Path(name)


def _write_graph(workflow: Any, folder: Path) -> None:
    dot = folder / 'graph.dot'
    with atomic_path(dot) as partial:
        workflow.write_hierarchical_dotfile(os.fspath(partial), colored=True)
    if shutil.which('dot'):
        with atomic_path(dot.with_suffix('.svg')) as partial:
            subprocess.run(['dot', '-Tsvg', '-o', partial, dot], check=False)
    print(f'Graph: {dot}')
