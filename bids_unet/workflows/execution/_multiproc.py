"""Nipype's MultiProc plugin, made to survive a killed worker, stop at once and share a GPU."""

import os
import signal
import time
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing import get_context, parent_process
from threading import Thread
from typing import Any

import nipype
from nipype.pipeline import plugins
from nipype.pipeline.plugins.multiproc import run_node

from bids_unet.utils._memory import tune_memory
from bids_unet.utils._signals import uninterrupted
from bids_unet.workflows._nodes import device_of
from bids_unet.workflows.execution._log import set_log_level

# A forked copy of a process that has run torch can deadlock.
_START_METHOD = 'spawn'
# A scheduler that ends a job may signal its workers a moment before it signals us.
_GRACE_SECONDS = 0.3


class SturdyMultiProc(plugins.MultiProcPlugin):
    """Fail only the running nodes when a worker is killed, where MultiProc would wait for ever.

    It also finishes one scan before it starts another. Nodes that use a GPU have `n_gpu_procs`
    workers of their own, as each process that touches one keeps a context in its memory.
    """

    def __init__(self, plugin_args: dict[str, Any]) -> None:
        super().__init__(plugin_args)
        self.pool.shutdown()
        self._sizes = {False: self.processors, True: gpu_workers(plugin_args)}
        self._pools: dict[bool, ProcessPoolExecutor] = {}  # by whether they use the GPU

    def _sort_jobs(self, jobids: Any, scheduler: str | None = None) -> list[int]:
        ready = sorted(jobids, key=lambda jobid: str(self.procs[jobid].fullname))
        busy = sum(_uses_gpu(self.procs[jobid]) for _, jobid in self.pending_tasks)
        for_gpu = [jobid for jobid in ready if _uses_gpu(self.procs[jobid])]
        waiting = set(for_gpu[self._sizes[True] - busy :])
        return [jobid for jobid in ready if jobid not in waiting]

    def _submit_job(self, node: Any, updatehash: bool = False) -> int:
        self._taskid: int = self._taskid + 1
        kind, task = _uses_gpu(node), (run_node, node, updatehash, self._taskid)
        with uninterrupted():
            try:
                future = _submit(self._pools.get(kind) or self._new_pool(kind), *task)
            except BrokenProcessPool:
                future = _submit(self._new_pool(kind), *task)
        future.add_done_callback(partial(self._store_result, self._taskid))
        self._task_obj[self._taskid] = future
        return self._taskid

    def _new_pool(self, uses_gpu: bool) -> ProcessPoolExecutor:
        self._pools[uses_gpu] = _make_pool(self._sizes[uses_gpu])
        return self._pools[uses_gpu]

    def _store_result(self, taskid: int, future: Future[Any]) -> None:
        if future.cancelled() or future.exception():
            result = {'result': None, 'traceback': ['Killed'], 'taskid': taskid}
            self._taskresult[taskid] = result | {'due': time.monotonic() + _GRACE_SECONDS}
        else:
            self._taskresult[taskid] = future.result()

    def _get_result(self, taskid: int) -> Any:
        result = self._taskresult.get(taskid)
        return result if result and result.get('due', 0) < time.monotonic() else None

    def run(self, *arguments: Any, **options: Any) -> None:
        try:
            super().run(*arguments, **options)
        finally:
            for pool in self._pools.values():
                _end(pool)


def gpu_workers(plugin_args: dict[str, Any]) -> int:
    return max(int(plugin_args.get('n_gpu_procs', 1)), 1)


def in_another_process(function: Any, *arguments: object) -> Any:
    pool = _make_pool(1)
    try:
        return _submit(pool, function, *arguments).result()
    finally:
        _end(pool)


def _uses_gpu(node: Any) -> bool:
    return device_of(node) != 'cpu'


def _make_pool(size: int) -> ProcessPoolExecutor:
    level = nipype.config.get('logging', 'workflow_level')
    return ProcessPoolExecutor(size, get_context(_START_METHOD), _start_worker, (level,))


def _submit(pool: ProcessPoolExecutor, *task: Any) -> Future[Any]:
    """Submit so that a new worker is deaf to Ctrl-C from its start: we end it ourselves."""
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        return pool.submit(*task)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def _end(pool: ProcessPoolExecutor) -> None:
    """Kill its workers if they are still busy, as nobody will publish what they make."""
    for process in list(pool._processes.values()) if pool._pending_work_items else ():
        process.kill()
    pool.shutdown(cancel_futures=True)


def _start_worker(log_level: str) -> None:
    def end_with_parent() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    tune_memory()
    set_log_level(log_level)
    # A worker would otherwise outlive a killed job, and wait for ever.
    Thread(target=end_with_parent, daemon=True).start()
