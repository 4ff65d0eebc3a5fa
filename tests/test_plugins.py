import os
import signal
import time

import pytest

from bids_unet import BidsUnetError
from bids_unet.utils._signals import interruptible, uninterrupted
from bids_unet.workflows.execution import _resources
from bids_unet.workflows.execution._plugins import PluginSettings, make_plugin, read_plugin_file
from bids_unet.workflows.execution._resources import Limits, settle_device, share_resources
from helpers import finish, start_cli, wait_for, write_dataset


def work(is_killed):
    from os import _exit

    if is_killed:
        _exit(9)
    return 1


def abs_of(value):
    return abs(value)


def test_a_killed_worker_fails_only_its_own_node(tmp_path):
    from nipype import Function, Node, Workflow

    workflow = Workflow('test', base_dir=str(tmp_path))
    workflow.config['execution'].update(poll_sleep_duration=0.05, crashdump_dir=str(tmp_path))
    for number in range(3):
        node = Node(Function(function=work), f'node{number}')
        node.inputs.is_killed = number == 1
        workflow.add_nodes([node])
    statuses = {}
    plugin = make_plugin(
        PluginSettings('MultiProc', {'n_procs': 1}),
        lambda node, status: statuses.update({node.name: status}),
    )
    with pytest.raises(RuntimeError):
        workflow.run(plugin)
    assert statuses == {'node0': 'end', 'node1': 'exception', 'node2': 'end'}


def test_plugin_files(tmp_path):
    path = tmp_path / 'plugin.yml'
    path.write_text('plugin: MultiProc\nplugin_args: {n_procs: 3}\n')
    assert read_plugin_file(path) == PluginSettings('MultiProc', {'n_procs': 3})
    for text in ('plugin: Abacus', 'plugin: [', 'MultiProc', 'plugin: SLURMGraph'):
        path.write_text(text)
        with pytest.raises(BidsUnetError, match=r'plugin\.yml'):
            read_plugin_file(path)


@pytest.mark.parametrize('name', ['Linear', 'MultiProc'])
def test_one_scan_is_finished_before_the_next_starts(tmp_path, name):
    from nipype import Function, Node, Workflow

    workflow = Workflow('test', base_dir=str(tmp_path))
    workflow.config['execution']['poll_sleep_duration'] = 0.05
    for scan in 'ab':
        first, second = (Node(Function(function=abs_of), f'{scan}{step}') for step in (1, 2))
        first.inputs.value = -1
        workflow.connect(first, 'out', second, 'value')
    ended = []
    settings = PluginSettings(name, {'n_procs': 1})
    workflow.run(make_plugin(settings, lambda node, status: ended.append((node.name, status))))
    assert [node for node, status in ended if status == 'end'] == ['a1', 'a2', 'b1', 'b2']


@pytest.mark.parametrize(
    ('name', 'number', 'send'),
    [
        ('Linear', signal.SIGTERM, os.kill),
        ('Linear', signal.SIGINT, os.killpg),
        ('MultiProc', signal.SIGINT, os.killpg),
        ('MultiProc', signal.SIGTERM, os.killpg),
        ('LegacyMultiProc', signal.SIGTERM, os.kill),
    ],
)
def test_a_signal_stops_the_run_and_fails_no_scan(brain, tmp_path, name, number, send):
    write_dataset(tmp_path / 'bids', {f'sub-{n}/anat/sub-{n}_T1w.nii': brain for n in 'ab'})
    (tmp_path / 'plugin.yml').write_text(f'plugin: {name}\nplugin_args: {{n_procs: 1}}')
    process = start_cli(
        *(tmp_path / 'bids', tmp_path / 'out', 'participant', '-w', tmp_path / 'work'),
        *('--use-plugin', tmp_path / 'plugin.yml'),
        before=('env', '--default-signal=INT', 'setsid'),
    )
    wait_for(lambda: list(tmp_path.glob('work/*/*/segment/_inputs.pklz')), 120)
    time.sleep(0.2)
    send(process.pid, number)
    ended = finish(process)  # only once every worker has closed its output
    assert (ended.returncode, ended.stderr.splitlines()[-1]) == (130, 'Interrupted.')
    assert not [*tmp_path.glob('out/sub-*'), *tmp_path.glob('out/logs/crash*')]
    assert not list(tmp_path.glob('work/**/*_mask.nii.gz'))


def test_a_short_step_is_finished_and_an_echo_of_the_signal_is_ignored():
    steps = []

    def run():
        try:
            with uninterrupted():
                signal.raise_signal(signal.SIGTERM)
                steps.append('finished')
            steps.append('went on')
        finally:
            signal.raise_signal(signal.SIGTERM)
            steps.append('tidied')

    with pytest.raises(KeyboardInterrupt), interruptible():
        run()
    assert steps == ['finished', 'tidied']


def process_of(device):
    from os import getpid

    return getpid()


def test_only_one_worker_touches_the_gpu(tmp_path):
    from nipype import Function, Node, Workflow

    workflow = Workflow('test', base_dir=str(tmp_path))
    workflow.config['execution']['poll_sleep_duration'] = 0.05
    for number, device in enumerate(['cuda', 'cuda', 'cpu', 'cuda']):
        node = Node(Function(function=process_of), f'{device}{number}')
        node.inputs.device = device
        workflow.add_nodes([node])
    graph = workflow.run(make_plugin(PluginSettings('MultiProc', {'n_procs': 3}), lambda *_: None))
    processes = {node.name: node.result.outputs.out for node in graph}
    assert processes['cuda0'] == processes['cuda1'] == processes['cuda3'] != processes['cpu2']


def test_where_the_device_is_settled(monkeypatch):
    monkeypatch.setattr(_resources, '_resolve', lambda name: 'here')
    monkeypatch.setattr(_resources, 'in_another_process', lambda *_: 'in a worker')
    plugins = [None, *map(PluginSettings, ('Linear', 'MultiProc', 'SLURM', 'SGE'))]
    places = [settle_device('auto', plugin) for plugin in plugins]
    assert places == ['here', 'here', 'in a worker', 'auto', 'auto']
    with pytest.raises(BidsUnetError, match='is not a device'):
        settle_device('gpu', PluginSettings('SLURM'))
    names = [share_resources(None, Limits(8), 20, device)[0].name for device in ('cpu', 'cuda')]
    assert names == ['MultiProc', 'Linear']
