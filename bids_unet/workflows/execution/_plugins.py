"""Choose and configure the Nipype plugin that runs a graph."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field
from functools import partial
from multiprocessing import get_context, parent_process
from pathlib import Path
from threading import Thread
from typing import Any

import networkx
import nipype
import yaml
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import PluginBase
from nipype.pipeline.plugins.multiproc import run_node
from nipype.utils.misc import str2bool

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import read_user_text
from bids_unet.utils._memory import tune_memory
from bids_unet.workflows.execution._slurm import SizedSlurm

# A forked copy of a process that has run torch can deadlock.
_START_METHOD = 'spawn'


@dataclass(frozen=True)
class PluginSettings:
    name: str
    arguments: dict[str, Any] = field(default_factory=dict)


def read_plugin_file(path: Path) -> PluginSettings:
    """Read YAML with the keys `plugin` and `plugin_args`, as fMRIPrep does."""
    try:
        content = yaml.safe_load(read_user_text(path))
    except yaml.YAMLError as error:
        cause = ' '.join(str(error).split())
        raise BidsUnetError(f'{path}: is not valid YAML ({cause}). Correct it.') from error
    if not isinstance(content, dict):
        content = {}
    name, arguments = content.get('plugin'), content.get('plugin_args') or {}
    if not hasattr(plugins, f'{name}Plugin') or not isinstance(arguments, dict):
        raise BidsUnetError(
            f'{path}: names no Nipype plugin. Write a line such as "plugin: MultiProc" or '
            '"plugin: SLURM", and any settings under "plugin_args:".'
        )
    if f'{name}'.endswith('Graph'):
        raise BidsUnetError(
            f'{path}: {name} returns before its jobs end, so no report could be written. '
            f'Use {f"{name}".removesuffix("Graph")} instead.'
        )
    return PluginSettings(str(name), arguments)


def make_plugin(settings: PluginSettings, on_status: Callable[[Any, str], None]) -> Any:
    arguments = settings.arguments | {'status_callback': on_status}
    if settings.name == 'MultiProc':
        defaults = {'raise_insufficient': False}
        return SturdyMultiProc(plugin_args=defaults | arguments)
    if settings.name == 'SLURM':
        return SizedSlurm(arguments)
    if settings.name == 'Linear':
        return ScanByScan(plugin_args=arguments)
    return getattr(plugins, f'{settings.name}Plugin')(plugin_args=arguments)


def set_log_level(level: str) -> None:
    for part in ('workflow', 'interface', 'utils'):
        nipype.config.set('logging', f'{part}_level', level)
    nipype.logging.update_logging(nipype.config)


def _start_worker(log_level: str) -> None:
    def end_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    tune_memory()
    set_log_level(log_level)
    # A worker would otherwise outlive a killed job, and wait for ever.
    Thread(target=end_with_parent, daemon=True).start()


class ScanByScan(PluginBase):
    """Linear would segment every scan before it published the first."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        blocked: set[Any] = set()
        for node in networkx.lexicographical_topological_sort(graph, key=_name_of):
            if node in blocked:
                continue
            try:
                node.run(updatehash=updatehash)
            except Exception:
                self._status_callback(node, 'exception')
                if str2bool(config['execution']['stop_on_first_crash']):
                    return
                blocked |= networkx.descendants(graph, node)
            else:
                self._status_callback(node, 'end')


def _name_of(node: Any) -> str:
    return str(node.fullname)


class SturdyMultiProc(plugins.MultiProcPlugin):
    """MultiProc waits for ever once a worker is killed, as one is when memory runs out.

    Here the nodes that were running fail, and the others get new workers. It also finishes one
    scan before it starts another.
    """

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.pool: ProcessPoolExecutor
        self.pool.shutdown()
        self.pool = self._new_pool()

    def _new_pool(self) -> ProcessPoolExecutor:
        level = nipype.config.get('logging', 'workflow_level')
        context = get_context(_START_METHOD)
        return ProcessPoolExecutor(self.processors, context, _start_worker, (level,))

    def _sort_jobs(self, jobids: Any, scheduler: str | None = None) -> list[int]:
        return sorted(jobids, key=lambda jobid: _name_of(self.procs[jobid]))

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        self._taskid: int = self._taskid + 1
        try:
            future = self.pool.submit(run_node, node, updatehash, self._taskid)
        except BrokenProcessPool:
            self.pool = self._new_pool()
            future = self.pool.submit(run_node, node, updatehash, self._taskid)
        future.add_done_callback(partial(self._store_result, self._taskid))
        self._task_obj[self._taskid] = future
        return self._taskid

    def _store_result(self, taskid: int, future: Future[Any]) -> None:
        if future.cancelled() or future.exception():
            self._taskresult[taskid] = {'result': None, 'traceback': ['Killed'], 'taskid': taskid}
        else:
            self._taskresult[taskid] = future.result()

    def run(self, *arguments: Any, **options: Any) -> None:
        try:
            super().run(*arguments, **options)
        finally:
            self.pool.shutdown(cancel_futures=True)
