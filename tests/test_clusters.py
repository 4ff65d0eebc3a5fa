"""The files in workflows/slurm, against a real Slurm."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from helpers import ROOT, errors_of, finish, run_cli, start_cli, table, wait_for, write_dataset
from slurm import ask, running_slurm

PLUGIN = ROOT / 'workflows/slurm/plugin.yml'


@pytest.fixture(scope='module')
def slurm():
    with running_slurm() as environment:
        yield environment | {'PATH': f'{Path(sys.executable).parent}:{environment["PATH"]}'}


@pytest.fixture
def dataset(tmp_path, brain):
    root = write_dataset(tmp_path / 'mes données', {'sub-a/anat/sub-a_T1w.nii': brain})
    return write_dataset(root, ['sub-b/anat/sub-b_T1w.nii'])


def test_the_plugin_asks_for_what_each_node_declares(slurm, dataset, tmp_path):
    options = ('--use-plugin', PLUGIN, '-w', tmp_path / 'mon travail')
    process = run_cli(dataset, tmp_path / 'out', 'participant', *options, **slurm)
    assert '1 written, 0 flagged, 1 failed' in process.stdout
    assert 'sub-b_T1w.nii: is truncated' in errors_of(process)[0]
    jobs = ask(slurm, 'squeue', '-h', '-t', 'all', '-o', '%j %m %c')
    megabytes = {
        name: int(size) for name, size in re.findall(r'^(\w+)\.sub_a\S+ (\d+)M 1$', jobs, re.M)
    }
    assert 500 < megabytes['draw'] < megabytes['segment'] < 2000


def test_a_job_that_slurm_refuses_gets_one_message(slurm, dataset, tmp_path):
    settings = 'plugin: SLURM\nplugin_args: {sbatch_args: -p nonesuch, max_tries: 0}'
    (tmp_path / 'plugin.yml').write_text(settings)
    options = ('--use-plugin', tmp_path / 'plugin.yml', '-w', tmp_path / 'work')
    process = run_cli(dataset, tmp_path / 'out', 'participant', *options, **slurm)
    (message,) = errors_of(process)
    assert 'invalid partition' in message
    assert process.returncode == 1


def test_a_signal_cancels_the_jobs(slurm, dataset, tmp_path):
    (tmp_path / 'plugin.yml').write_text('plugin: SLURM\nplugin_args: {sbatch_args: --hold}')
    options = ('--use-plugin', tmp_path / 'plugin.yml', '-w', tmp_path / 'work')
    process = start_cli(dataset, tmp_path / 'out', 'participant', *options, **slurm)
    wait_for(lambda: ask(slurm, 'squeue', '-h'), 120, 0.1)
    process.terminate()
    assert finish(process).returncode == 130
    assert ask(slurm, 'squeue', '-h') == ''
    assert not list((tmp_path / 'out').rglob('*_report.json'))


def test_the_device_is_left_to_the_job_which_asks_for_it(slurm, dataset, tmp_path):
    """This cluster has no GPU, so it is Slurm that must object, and not the login node."""
    (tmp_path / 'plugin.yml').write_text('plugin: SLURM\nplugin_args: {max_tries: 0}')
    options = ('--use-plugin', tmp_path / 'plugin.yml', '-w', tmp_path / 'work', '--device', 'cuda')
    (message,) = errors_of(run_cli(dataset, tmp_path / 'out', 'participant', *options, **slurm))
    assert re.search('Slurm refused a job .*(gres|node configuration)', message)


def test_the_job_array_ends_with_the_group_level(slurm, dataset, tmp_path):
    command = [ROOT / 'workflows/slurm/array', dataset, tmp_path / 'my out', '--mask-only']
    subprocess.run(command, env=os.environ | slurm | {'TASKS': '5'}, check=True)
    wait_for(lambda: not ask(slurm, 'squeue', '-h'), 300, 0.5)
    rows = table(tmp_path / 'my out/group.tsv')
    assert [(row['scan'], row['verdict']) for row in rows] == [
        ('sub-a', 'pass'),
        ('sub-b', 'error'),
    ]
    assert 'tissues_gray_matter_mm3' not in rows[0]
    assert len(list((tmp_path / 'my out/logs/slurm').iterdir())) == 3
