import pytest

from bids_unet import BidsUnetError
from bids_unet.workflows.execution._plugins import PluginSettings, make_plugin, read_plugin_file


def work(is_killed):
    import os

    if is_killed:
        os._exit(9)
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
