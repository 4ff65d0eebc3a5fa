"""Run a plan, and keep count of what became of each scan."""

import shutil
import sys
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._plan import Failure, Plan
from bids_unet.derivatives import _folder as output
from bids_unet.reports._record import ScanRecord, read_record
from bids_unet.utils._locks import locked, output_lock
from bids_unet.utils._signals import stop_if_interrupted
from bids_unet.workflows._participant import LAST_NODE, workflow_name
from bids_unet.workflows._spaces import register_name
from bids_unet.workflows.execution._failures import explain_failure
from bids_unet.workflows.execution._plugins import PluginSettings, cancel_jobs, make_plugin

_LOCAL_POLL_SECONDS = 0.1


@dataclass
class RunOutcome:
    written: list[ScanRecord] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    reports: list[Path] = field(default_factory=list)
    not_run: int = 0
    up_to_date: int = 0  # of those written, by an earlier run


class Runner:
    """A subject's report is written as soon as its last scan ends."""

    def __init__(
        self, plan: Plan, output_dir: Path, on_scan_end: Callable[[], object], keeps_work: bool
    ) -> None:
        self._keeps_work = keeps_work
        self._output_dir, self._on_scan_end = output_dir, on_scan_end
        self._waiting = {workflow_name(job): job for job in plan.jobs}
        self._scans_left = Counter(job.scan.subject for job in plan.jobs)
        self._unreported = {job.scan.subject for job in plan.finished}
        self._outcome = RunOutcome(list(plan.finished.values()), up_to_date=len(plan.finished))
        for failure in plan.failures:
            self._fail(failure)

    def run(self, workflow: Any, plugin: PluginSettings, stop_on_first_crash: bool) -> RunOutcome:
        settings: dict[str, object] = {
            'stop_on_first_crash': stop_on_first_crash,
            'crashdump_dir': str(Path(workflow.base_dir, 'crashes')),
            'crashfile_format': 'txt',
            'remove_unnecessary_outputs': False,
            'check_version': False,
            # It reads a node's folder without that node's lock.
            'local_hash_check': False,
        }
        if plugin.name == 'MultiProc':
            settings['poll_sleep_duration'] = _LOCAL_POLL_SECONDS
        workflow.config['execution'].update(settings)

        early_failures = len(self._outcome.failures)
        if self._waiting and not (stop_on_first_crash and early_failures):
            try:
                self._run_graph(workflow, plugin)
            except BidsUnetError as error:
                self._fail(Failure(str(error)))
            except Exception:
                # Nipype raises the first node's error again at the end.
                if len(self._outcome.failures) == early_failures:
                    raise
        for subject in sorted(self._unreported):
            self._report(subject)
        try:
            output.write_citation(self._output_dir)
        except BidsUnetError as error:
            self._fail(Failure(str(error)))
        self._outcome.not_run = len(self._waiting)
        return self._outcome

    def _run_graph(self, workflow: Any, settings: PluginSettings) -> None:
        plugin = make_plugin(settings, self._on_status)
        try:
            workflow.run(plugin)
        finally:
            if jobs := cancel_jobs(settings, plugin):
                print(f'warning: Cancel these jobs yourself: {" ".join(jobs)}', file=sys.stderr)
            stop_if_interrupted()

    def _on_status(self, node: Any, status: str) -> None:
        stop_if_interrupted()  # which Nipype takes for a failure of the node that was running
        if status == 'start' or (status == 'end' and node.name != LAST_NODE):
            return
        job = self._waiting.pop(node.fullname.split('.')[1], None)
        if job is None:
            if status != 'end':
                self._fail(Failure(explain_failure(node, None, self._output_dir)))
            return
        scan = job.scan
        if status == 'end':
            with locked(output_lock(self._output_dir, scan.subject)):
                self._outcome.written.append(read_record(scan.record_path(self._output_dir)))
            self._unreported.add(scan.subject)
        else:
            self._fail(Failure(explain_failure(node, scan, self._output_dir), scan))
        if not self._keeps_work:
            for folder in ('segment', 'draw', *map(register_name, job.spaces)):
                shutil.rmtree(Path(node.output_dir()).with_name(folder), ignore_errors=True)
        self._scans_left[scan.subject] -= 1
        if not self._scans_left[scan.subject] and scan.subject in self._unreported:
            self._report(scan.subject)
        self._on_scan_end()

    def _fail(self, failure: Failure) -> None:
        self._outcome.failures.append(failure)
        if failure.scan:
            # If the folder cannot be written, the summary still has the message.
            with suppress(BidsUnetError):
                output.record_failure(self._output_dir, failure.scan, failure.message)
                self._unreported.add(failure.scan.subject)

    def _report(self, subject: str) -> None:
        self._unreported.remove(subject)
        try:
            self._outcome.reports.append(output.write_report(self._output_dir, subject))
        except BidsUnetError as error:
            self._outcome.failures.append(Failure(str(error)))
