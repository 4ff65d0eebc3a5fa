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
from bids_unet.cli._smriprep import check_smriprep_dir, export_for_smriprep
from bids_unet.cli._summary import print_errors, print_summary, print_warnings
from bids_unet.cli._template_options import template_recipe
from bids_unet.dataset._plan import ScanOptions, Selection, plan_run
from bids_unet.dataset._resume import finished_record, with_fingerprints
from bids_unet.derivatives import _folder as output
from bids_unet.image._orientation import check_orientation
from bids_unet.utils._files import atomic_path
from bids_unet.utils._threads import available_cpus, threads_for_one_scan
from bids_unet.workflows._participant import init_participant_wf
from bids_unet.workflows._training import Training
from bids_unet.workflows.execution._plugins import PluginSettings, read_plugin_file, set_log_level
from bids_unet.workflows.execution._runner import Runner

_LOCAL_PLUGINS = ('Linear', 'MultiProc', 'LegacyMultiProc')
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
    )
    plan = plan_run(bids_dir, selection)
    print_warnings(plan.warnings)
    if not plan.jobs and not any(failure.scan for failure in plan.failures):
        print_errors(failure.message for failure in plan.failures)
        if not plan.failures:
            print('Nothing to do: those subjects are empty rooms, or listed in .bidsignore.')
        return 1 if plan.failures else 0
    output.check_output_dir(output_dir, bids_dir)
    check_smriprep_dir(arguments)
    check_orientation(arguments.orientation)
    options = ScanOptions(
        mask_only=arguments.mask_only,
        tissue5_probseg=arguments.tissue5_probseg,
        orientation=arguments.orientation,
        voxel_scale=arguments.voxel_scale,
        channel=arguments.channel,
        device=_check_device(arguments.device),
    )
    jobs = with_fingerprints(plan.jobs, options)
    plan.finished = {job: record for job in jobs if (record := finished_record(job, output_dir))}
    plan.jobs = [job for job in jobs if job not in plan.finished]
    plugin, threads = _share_resources(arguments, len(plan.jobs))
    options = replace(options, omp_nthreads=threads)
    workflow = init_participant_wf(plan.jobs, output_dir, options, training)
    if training:
        print(f'Training {training.recipe.name} first, unless {training.cache_dir} has it.')

    with _work_dir(arguments, plugin) as work_dir:
        output.describe_output(output_dir, bids_dir)
        workflow.base_dir = str(work_dir)
        if arguments.write_graph and jobs:
            whole = init_participant_wf(jobs, output_dir, options, training)
            _write_graph(whole, output_dir / 'logs')
        with tqdm(total=len(plan.jobs), desc='Segmenting', unit='scan') as bar:
            runner = Runner(plan, output_dir, bar.update, keeps_work=bool(arguments.work_dir))
            outcome = runner.run(workflow, plugin, arguments.stop_on_first_crash)
    if arguments.smriprep_dir:
        export_for_smriprep(arguments, plan, outcome)
    print_summary(outcome, plan.skipped, output_dir)
    return 1 if outcome.failures or outcome.not_run else 0


def rebuild_reports(arguments: Namespace) -> int:
    output_dir, errors = arguments.output_dir, []
    present = output.reported_subjects(output_dir)
    remedy = 'Run without --reports-only first.'
    if not present:
        raise BidsUnetError(f'{output_dir}: holds no results to report on. {remedy}')
    for subject in arguments.participant_label or present:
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
        if arguments.template_labels or arguments.template_mask or arguments.label_with:
            raise BidsUnetError('The options that describe a template need --template too.')
        return None
    contrast = arguments.contrast[0] if len(arguments.contrast) == 1 else None
    return Training(
        recipe=template_recipe(arguments, arguments.model, contrast),
        cache_dir=arguments.model_cache or arguments.output_dir / output.MODELS,
        minutes=arguments.minutes,
        data_dir=arguments.data_dir,
        download=arguments.download_templates,
    )


def _share_resources(arguments: Namespace, scans: int) -> tuple[PluginSettings, int]:
    """The plugin, and the threads for each scan. Scans side by side beat threads on one scan."""
    given = read_plugin_file(arguments.use_plugin) if arguments.use_plugin else None
    settings = dict(given.arguments) if given else {}
    cores = arguments.nprocs or int(settings.get('n_procs', available_cpus()))
    at_once = 1 if given and given.name == 'Linear' else max(scans, 1)
    if given and given.name not in _LOCAL_PLUGINS:
        at_once = cores  # a cluster's jobs get one core each, whatever this machine has
    threads = arguments.omp_nthreads or threads_for_one_scan(max(cores // at_once, 1))
    if given and given.name != 'MultiProc':
        return given, threads
    threads = min(threads, cores)
    if not given and (scans <= 1 or cores < 2 * threads):
        return PluginSettings('Linear'), threads
    settings['n_procs'] = cores
    if arguments.mem_gb:
        settings['memory_gb'] = arguments.mem_gb
    return PluginSettings('MultiProc', settings), threads


def _check_device(name: str) -> str:
    if name == 'cpu':
        return name
    from bids_unet.models._store import choose_device

    return str(choose_device(name))


@contextmanager
def _work_dir(arguments: Namespace, plugin: PluginSettings) -> Iterator[Path]:
    is_local = plugin.name in _LOCAL_PLUGINS
    if folder := arguments.work_dir:
        # Nipype puts it unquoted into Python scripts, and but for Slurm into shell commands.
        unsafe = r"['\\\n]" if plugin.name == 'SLURM' else r'[^\w@%+=:,./-]'
        if not is_local and (match := re.search(unsafe, str(folder))):
            raise BidsUnetError(
                f'{folder}: the {plugin.name} plugin cannot take a work folder with {match[0]!r} '
                'in its path. Give -w another.'
            )
        output.check_apart(folder, [arguments.bids_dir])
        folder.mkdir(parents=True, exist_ok=True)
        yield folder
    elif not is_local:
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
