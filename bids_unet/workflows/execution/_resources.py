"""Choose the plugin, the device and the threads for each scan."""

import re
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.utils._threads import available_cpus, threads_for_one_scan
from bids_unet.workflows.execution._multiproc import gpu_workers, in_another_process
from bids_unet.workflows.execution._plugins import PluginSettings


class Limits(NamedTuple):
    """What the user gave, if anything."""

    cores: int | None = None
    threads: int | None = None
    memory_gb: float | None = None


def settle_device(name: str, given: PluginSettings | None) -> str:
    """Check a device of this machine, and resolve `auto`. A cluster's jobs do that themselves."""
    if name == 'cpu':
        return name
    if given and not given.is_local:
        if not re.fullmatch(r'auto|(cuda|mps|xpu)(:\d+)?', name):
            raise BidsUnetError(f'{name!r} is not a device. Give cpu, cuda, cuda:N or auto.')
        return name
    if given and given.name == 'MultiProc':
        # The check leaves a context on the GPU, of no use to a process that only schedules.
        return str(in_another_process(_resolve, name))
    return _resolve(name)


def _resolve(name: str) -> str:
    from bids_unet.models._store import choose_device

    return str(choose_device(name))


def share_resources(
    given: PluginSettings | None, limits: Limits, scans: int, device: str
) -> tuple[PluginSettings, int]:
    """Choose the plugin and each scan's threads. Scans side by side beat threads on one scan."""
    settings = dict(given.arguments) if given else {}
    cores = limits.cores or int(settings.get('n_procs', available_cpus()))
    at_once = 1 if given and given.name == 'Linear' else max(scans, 1)
    if given and not given.is_local:
        at_once = cores  # a cluster's jobs get one core each, whatever this machine has
    elif device != 'cpu':
        at_once = min(at_once, gpu_workers(settings))
    threads = limits.threads or threads_for_one_scan(max(cores // at_once, 1))
    if given and given.name != 'MultiProc':
        return given, threads
    threads = min(threads, cores)
    if not given and (at_once == 1 or cores < 2 * threads):
        return PluginSettings('Linear'), threads
    settings['n_procs'] = cores
    if limits.memory_gb:
        settings['memory_gb'] = limits.memory_gb
    return PluginSettings('MultiProc', settings), threads
