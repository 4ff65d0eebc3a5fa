"""Every public name has an example in its docstring, which gives what it shows."""

import doctest
import inspect

import pytest

import bids_unet
from bids_unet import workflows

PUBLIC = {
    name: module for module in (bids_unet, workflows) for name in module.__all__ if name[0] != '_'
}


# These share one registration, so test_spaces.py runs their examples.
OF_REGISTRATION = ('register', 'Registration', 'Parcels')


@pytest.fixture(scope='module')
def given(brain):
    """The names that docs/reference.md says every example has."""
    return {'bids_unet': bids_unet, 'brain': brain, 'result': bids_unet.segment(brain)}


@pytest.mark.parametrize('name', PUBLIC)
def test_a_public_name_has_an_example_and_says_what_it_returns(name):
    thing = getattr(PUBLIC[name], name)
    assert '>>> ' in thing.__doc__
    assert 'Returns:' in thing.__doc__ or inspect.isclass(thing)


@pytest.mark.parametrize('name', [name for name in PUBLIC if name not in OF_REGISTRATION])
def test_the_example_runs(name, given, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = doctest.DocTestFinder().find(getattr(PUBLIC[name], name), globs=given)
    results = [doctest.DocTestRunner().run(examples) for examples in found]
    assert sum(result.attempted for result in results)
    assert not any(result.failed for result in results)
