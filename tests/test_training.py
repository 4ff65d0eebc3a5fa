"""The trainer, and recipes."""

import csv
import tomllib

import pytest
import safetensors.torch
import torch

from bids_unet import BidsUnetError
from bids_unet.cli._main import main
from bids_unet.models._catalogue import WEIGHTS_FILE, read_spec
from bids_unet.training._train import train
from bids_unet.training.engine._runner import RunOptions
from bids_unet.training.recipe._resolve import recipe_named
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import read_recipe, recipe_as_toml
from bids_unet.training.sources._find import find_sources
from bids_unet.utils._threads import limited_threads


def run(recipe, folder, *options):
    options += () if '--check-scans' in options else ('--skip-check',)
    return main(['train', '--recipe', str(recipe), '-o', str(folder), *map(str, options)])


def weights(folder):
    return safetensors.torch.load_file(folder / WEIGHTS_FILE)


@pytest.fixture(scope='module')
def trained(tiny_recipe, tmp_path_factory):
    folder = tmp_path_factory.mktemp('trained')
    assert run(tiny_recipe, folder) == 0
    return folder


def test_both_networks_learn_and_the_curves_show_it(trained):
    rows = list(csv.DictReader((trained / 'curves.tsv').read_text().splitlines(), delimiter='\t'))
    # The segmenter starts from the atlas, which for one template is already close.
    for network, share in (('locator', 0.8), ('segmenter', 0.95)):
        errors = [float(row['template_foreground']) for row in rows if row['network'] == network]
        assert errors[-1] < share * errors[0]
    assert {'training_foreground', 'training_background', 'template_background'} < rows[0].keys()
    for name in ('curves.png', 'samples.png'):
        assert (trained / name).read_bytes().startswith(b'\x89PNG')
    assert 'has not been scored' in (trained / 'README.md').read_text()


def test_a_resumed_run_equals_an_unbroken_one(tiny_recipe, trained, tmp_path):
    def interrupt(task, share, remark):
        if task == 'segmenter' and share > 0.5:
            raise KeyboardInterrupt

    recipe = read_recipe(tiny_recipe)
    files = find_sources(recipe, tiny_recipe.parent, download=False)
    with limited_threads(1), pytest.raises(KeyboardInterrupt):
        train(recipe, files, tmp_path, RunOptions(report=interrupt))
    assert not (tmp_path / 'model.json').exists()
    assert run(tiny_recipe, tmp_path, '--seed', 1) == 1
    assert run(tiny_recipe, tmp_path) == 0
    torch.testing.assert_close(weights(tmp_path), weights(trained), rtol=0, atol=0)


def test_a_missing_scan_to_check_stops_the_training(tiny_recipe, tmp_path, capsys):
    assert run(tiny_recipe, tmp_path / 'model', '--check-scans', tmp_path / 'absent.nii') == 1
    assert 'absent.nii: no such file' in capsys.readouterr().err
    assert not (tmp_path / 'model').exists()


def test_two_jobs_can_share_the_networks(tiny_recipe, tmp_path):
    assert run(tiny_recipe, tmp_path, '--only', 'segmenter', '--steps', 2) == 0
    assert not (tmp_path / 'model.json').exists()
    assert run(tiny_recipe, tmp_path, '--only', 'locator', '--steps', 2) == 0
    assert read_spec(tmp_path).training.steps == {'locator': 2, 'segmenter': 2}


def test_the_budget_and_switches_are_obeyed(tiny_recipe, tmp_path):
    options = ('--minutes', 0.01, '--steps', 10**6, '--disable', 'all', '--enable', 'noise')
    assert run(tiny_recipe, tmp_path, *options) == 0
    record = read_spec(tmp_path).training
    assert all(0 < steps < 10**6 for steps in record.steps.values())
    assert record.augmentation == ['noise']


def test_a_folder_of_other_files_is_left_alone(tiny_recipe, tmp_path):
    (tmp_path / 'README.md').write_text('mine')
    assert run(tiny_recipe, tmp_path) == 1
    assert (tmp_path / 'README.md').read_text() == 'mine'


@pytest.mark.parametrize(
    ('old', 'new', 'cause'),
    [
        ('steps = 60', 'stepz = 60', 'stepz'),
        ('white = [2]', 'wite = [2]', 'wite'),
        ('white = [2]', 'white = [1]', 'twice'),
        ('white = [2]', '"white|gray" = [2]', 'needs labelled_by'),
        ('name = "tiny"', 'name = tiny', 'not valid TOML'),
        ('name = "tiny"', 'extends = "bad.toml"', 'extends itself'),
        (', csf = [3]', '', 'mapping lacks'),
        ('head_T1w', 'absent', 'no such file'),
    ],
)
def test_a_bad_recipe_is_explained(tiny_recipe, tmp_path, capsys, old, new, cause):
    (tmp_path / 'bad.toml').write_text(tiny_recipe.read_text().replace(old, new))
    assert run(tmp_path / 'bad.toml', tmp_path / 'out', '--data-dir', tiny_recipe.parent) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize('name', ['human-t1w', 'macaque', 'mouse'])
def test_a_saved_recipe_reads_back_the_same(name):
    recipe, _ = recipe_named(name)
    assert Recipe.model_validate(tomllib.loads(recipe_as_toml(recipe))) == recipe


def test_an_unknown_recipe_lists_the_shipped_ones():
    with pytest.raises(BidsUnetError, match='human-t1w'):
        recipe_named('nonesuch')
