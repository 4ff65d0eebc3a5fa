"""A real Slurm of one node, on loopback, in a folder of its own."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from helpers import unavailable, wait_for

_CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
NodeName=node NodeHostname={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=9000
PartitionName=all Nodes=node Default=YES State=UP
"""


@contextmanager
def running_slurm():
    """Yields the environment for its commands."""
    path = os.pathsep.join([os.environ['PATH'], '/usr/sbin'])
    if not all(
        shutil.which(name, path=path) for name in ('munged', 'slurmctld', 'slurmd', 'sbatch')
    ):
        unavailable('Slurm and munge are not installed.')
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        facts = {'host': socket.gethostname().partition('.')[0], 'user': getpass.getuser()}
        text = _CONFIGURATION.format(folder=folder, ports=_free_ports(), **facts)
        (folder / 'slurm.conf').write_text(text)
        (folder / 'key').write_bytes(os.urandom(64))
        (folder / 'key').chmod(0o600)
        environment = {'SLURM_CONF': str(folder / 'slurm.conf'), 'PATH': path}

        def start(*command):
            log = stack.enter_context((folder / f'{command[0]}.out').open('w'))
            process = subprocess.Popen(
                command, env=os.environ | environment, stdout=log, stderr=log
            )
            stack.callback(process.wait)
            stack.callback(process.terminate)

        files = (f'--{name}-file={folder}/{name}' for name in ('key', 'pid', 'seed', 'log'))
        start('munged', '--foreground', '--force', f'--socket={folder}/munge.socket', *files)
        wait_for((folder / 'munge.socket').exists)
        start('slurmctld', '-D')
        start('slurmd', '-D', '-N', 'node')
        wait_for(lambda: ask(environment, 'sinfo', '-h', '-o', '%t') == 'idle', 60, 0.3)
        stack.callback(ask, environment, 'scancel', '--user', facts['user'])
        yield environment


def ask(environment, *command):
    process = subprocess.run(
        command, env=os.environ | environment, capture_output=True, check=False
    )
    return process.stdout.decode().strip()


def _free_ports():
    with (
        socket.create_server(('127.0.0.1', 0)) as one,
        socket.create_server(('127.0.0.1', 0)) as two,
    ):
        return one.getsockname()[1], two.getsockname()[1]
