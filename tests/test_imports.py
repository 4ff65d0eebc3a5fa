"""Imports point one way: down the table in docs/architecture.md, and never in a circle."""

import ast
import graphlib
import subprocess
import sys

import pytest

from helpers import ROOT

# A package may import only those after it.
LAYERS = (
    *(
        '__main__',
        'cli',
        'workflows.execution',
        'workflows',
        'interfaces',
        'training.check',
        '__init__',
        '_api',
        '_api_spaces',
    ),
    *('group', 'evaluation', 'derivatives'),
    *('training.sections', 'training', 'training.inspection', 'training.export', 'training.tasks'),
    *('training.augmentation', 'training.sources', 'training.recipe', 'training.engine'),
    *('dataset', 'spaces', 'inference', 'inference.published', 'inference.qc', 'inference.steps'),
    *('sections', 'ratings', 'reports', 'models', 'networks', 'templates', 'image', 'utils'),
    *('_qc_metrics', '_quality', '_errors', '_version'),
)
USERS_OF_LIBRARIES = {
    'nipype': {'workflows', 'interfaces'},
    'niworkflows': {'workflows'},
    'bids': {'dataset'},
    'torchvision': {'networks'},
}
FILES = {
    '.'.join(path.relative_to(ROOT).with_suffix('').parts): path
    for path in (ROOT / 'bids_unet').rglob('*.py')
}


def imports_of(path):
    """Those within functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f'{path} has a relative import'
            names = [f'{node.module}.{alias.name}' for alias in node.names]
            names = [name if name in FILES else node.module for name in names]
        else:
            continue
        yield from (f'{name}.__init__' if f'{name}.__init__' in FILES else name for name in names)


@pytest.fixture(scope='module')
def graph():
    return {name: set(imports_of(path)) for name, path in FILES.items()}


def depth(module):
    _, *packages, name = module.split('.')
    layer = '.'.join(packages) or name
    assert layer in LAYERS, f'Give {layer} a place in LAYERS.'
    return LAYERS.index(layer)


def test_no_package_imports_one_above_it(graph):
    ours = [(user, used) for user, names in graph.items() for used in names & FILES.keys()]
    assert len(ours) > len(FILES)
    assert [(user, used) for user, used in ours if depth(used) < depth(user)] == []


def test_no_modules_import_one_another(graph):
    order = graphlib.TopologicalSorter(graph).static_order()
    assert set(order) >= FILES.keys()


@pytest.mark.parametrize(('library', 'allowed'), USERS_OF_LIBRARIES.items())
def test_a_framework_stays_in_its_layers(graph, library, allowed):
    users = [user for user, names in graph.items() if library in {n.split('.')[0] for n in names}]
    assert {user.split('.')[1] for user in users} == allowed


@pytest.mark.parametrize('arguments', ['--help', '--version', 'segment --help', 'train --help'])
def test_help_waits_for_no_large_library(arguments):
    command = [sys.executable, '-X', 'importtime', '-m', 'bids_unet', *arguments.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True, cwd=ROOT).stderr
    loaded = {line.rpartition('|')[2].strip() for line in log.splitlines()}
    assert 'argparse' in loaded
    assert not loaded & {'numpy', 'torch', 'nipype', 'nibabel', 'pydantic'}
