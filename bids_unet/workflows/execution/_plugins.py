"""Choose and configure the Nipype plugin that runs a graph."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import networkx
import yaml
from nipype.pipeline import plugins
from nipype.pipeline.plugins.base import PluginBase
from nipype.utils.misc import str2bool

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import read_user_text
from bids_unet.workflows.execution._multiproc import SturdyMultiProc
from bids_unet.workflows.execution._slurm import SizedSlurm, run_command

_CANCEL_COMMANDS = {
    **{'SLURM': 'scancel', 'SGE': 'qdel', 'PBS': 'qdel'},
    **{'LSF': 'bkill', 'Condor': 'condor_rm', 'OAR': 'oardel'},
}


@dataclass(frozen=True)
class PluginSettings:
    name: str
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def is_local(self) -> bool:
        return self.name in ('Linear', 'MultiProc')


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
    # LegacyMultiProc takes the same settings, but it forks, and it hangs when a worker is killed.
    return PluginSettings(str(name).removeprefix('Legacy'), arguments)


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


def cancel_jobs(settings: PluginSettings, plugin: Any) -> list[str]:
    """Withdraw what a run that ends early has left in a cluster's queue. Returns what stays."""
    jobs = list(map(str, getattr(plugin, '_pending', ())))
    if jobs and (command := _CANCEL_COMMANDS.get(settings.name)):
        with suppress(OSError):
            return jobs if run_command(command, *jobs).returncode else []
    return jobs


class ScanByScan(PluginBase):
    """Run one node at a time. Linear would segment every scan before it published the first."""

    def run(self, graph: Any, config: Any, updatehash: bool = False) -> None:
        blocked: set[Any] = set()
        for node in networkx.lexicographical_topological_sort(
            graph, key=lambda node: node.fullname
        ):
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
