"""Nipype's Slurm plugin, made to ask for what each node needs.

Nipype's own calls of sbatch and squeue go through a shell unquoted, and overlook their errors.
"""

import math
import re
import shlex
import shutil
import subprocess
import time
from pathlib import Path
from typing import Any

from nipype.pipeline import plugins

from bids_unet._errors import BidsUnetError
from bids_unet.utils._signals import uninterrupted
from bids_unet.workflows._nodes import device_of


class SizedSlurm(plugins.SLURMPlugin):
    def __init__(self, plugin_args: dict[str, Any]) -> None:
        if not shutil.which('sbatch'):
            raise BidsUnetError(
                'The SLURM plugin needs sbatch, which is not on the PATH. Run on a login node, '
                'outside a container, or use a job array instead.'
            )
        super().__init__(plugin_args=plugin_args)

    def _submit_batchtask(self, scriptfile: str, node: Any) -> int:
        given = f'{self._sbatch_args or ""}'
        log = f'{Path(scriptfile).parent}'.replace('%', '%%') + '/slurm-%j.out'
        # Each with the pattern of a setting by which the user overrides it.
        defaults = {
            f'--mem={math.ceil(1024 * node.mem_gb)}M': r'--mem(-per-cpu)?[= ]',
            f'--cpus-per-task={node.n_procs}': r'--cpus-per-task|\s-c',
            f'--job-name={".".join(node.fullname.split(".")[:0:-1])}': r'--job-name|\s-J',
            f'--output={log}': r'--output|\s-o',
        }
        if device_of(node) == 'cuda':
            defaults['--gres=gpu:1'] = r'--gres[= ]|--gpus|\s-G'
        settings = f' {given} {self._template}'
        options = [option for option, own in defaults.items() if not re.search(own, settings)]
        for attempt in range(self._max_tries + 1):
            time.sleep(self._retry_timeout if attempt else 0)
            with uninterrupted():  # or there would be a job whose number nobody knows
                answer = run_command('sbatch', *options, *shlex.split(given), scriptfile)
                if match := re.search(self._jobid_re, answer.stdout):
                    self._pending[int(match[1])] = node.output_dir()
                    return int(match[1])
        raise BidsUnetError(
            f'Slurm refused a job ({" ".join(answer.stderr.split())}). '
            "Check the plugin file's sbatch_args."
        )

    def _is_pending(self, taskid: int) -> bool:
        """Ask for the job. A controller that does not answer may still have it."""
        answer = run_command('squeue', '--noheader', '--format=%i', f'--jobs={taskid}')
        return 'Invalid job id' not in answer.stderr if answer.returncode else bool(answer.stdout)


def run_command(*command: str) -> subprocess.CompletedProcess[str]:
    """Run it beyond the reach of the terminal's Ctrl-C."""
    return subprocess.run(
        command, capture_output=True, errors='replace', check=False, start_new_session=True
    )
