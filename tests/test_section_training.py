"""Training on sections. The Mask R-CNN needs the maskrcnn extra, and has its own file."""

import json

import numpy as np
import pytest
from PIL import Image

from bids_unet.models._catalogue import find_model, read_section_spec, shipped_section_models
from bids_unet.training.recipe._toml import read_tables
from bids_unet.training.sections._recipe import SectionRecipe
from drawn_sections import drawn_section, write_labelled_sections
from helpers import dice, errors_of, run_cli, run_here, table

TINY = """
extends = "mouse-sections"
network = { window = 64, widths = [4, 8] }
schedule = { steps = 4, batch = 2 }
"""


@pytest.mark.parametrize('name', shipped_section_models())
def test_a_shipped_model_is_small_and_matches_its_recipe_and_card(name):
    folder = find_model(name)
    spec, recipe = read_section_spec(folder), SectionRecipe(**read_tables(folder / 'recipe.toml'))
    assert sum(path.stat().st_size for path in folder.iterdir()) < 5e6
    assert (spec.training.steps, spec.network) == (recipe.schedule.steps, recipe.network)
    card = (folder / 'README.md').read_text()
    assert spec.data_terms in card
    assert 'has not been scored' not in card


def test_a_model_learns_the_regions_of_own_sections(tmp_path, capsys):
    own, model = write_labelled_sections(tmp_path / 'own'), tmp_path / 'model'
    command = ('train', '--dataset', own, '--init', 'mouse-sections', '-o', model, '--steps', 20)
    assert 'Shell, <b>Core</b>' in run_here(capsys, *command).stdout
    weights = (model / 'weights.safetensors').read_bytes()
    assert run_here(capsys, *command).returncode == 0
    assert (model / 'weights.safetensors').read_bytes() == weights

    colours, labels = drawn_section(seed=9)
    Image.fromarray(colours).save(tmp_path / 'new.png')
    run_here(capsys, 'sections', tmp_path / 'new.png', '-o', tmp_path, '--model', model)
    found = np.asarray(Image.open(tmp_path / 'new_dseg.png'))
    assert min(dice(found == code, labels == code) for code in (1, 3)) > 0.8
    assert [row['name'] for row in table(tmp_path / 'new_dseg.tsv')] == ['Shell', '<b>Core</b>']
    assert '<b>' not in (tmp_path / 'sections.html').read_text()


def test_the_shipped_recipe_cuts_both_label_sets_from_the_template(data, tmp_path):
    (tmp_path / 'tiny.toml').write_text(TINY)
    home, model = str(data / 'templateflow'), tmp_path / 'model'
    process = run_cli(
        'train', '--recipe', tmp_path / 'tiny.toml', '-o', model, TEMPLATEFLOW_HOME=home
    )
    assert process.returncode == 0, process.stderr
    ours, shipped = (
        json.loads((f / 'model.json').read_text()) for f in (model, find_model('mouse-sections'))
    )
    assert (ours['label_sets'], ours['classes']) == (shipped['label_sets'], shipped['classes'])


@pytest.mark.parametrize(
    ('corrupt', 'options', 'words'),
    [
        (lambda own: (own / 's0.png').unlink(), (), '0 images'),
        (lambda own: Image.new('L', (9, 9)).save(own / 's0_labels.png'), (), 'at one size'),
        (lambda own: (own / 's0_labels.tsv').write_text('index\tname\n1\tX'), (), 'same codes'),
        (lambda own: None, ('--only', 'locator'), 'is for MRI'),
        (lambda own: None, ('--weights', 'w.pth'), 'only --arch maskrcnn'),
    ],
)
def test_bad_training_input_is_refused(corrupt, options, words, tmp_path, capsys):
    corrupt(own := write_labelled_sections(tmp_path / 'own'))
    process = run_here(capsys, 'train', '--dataset', own, '-o', tmp_path / 'model', *options)
    assert words in errors_of(process)[0]


def test_without_torchvision_the_extra_is_named(tmp_path):
    own = write_labelled_sections(tmp_path / 'own')
    (tmp_path / 'torchvision.py').write_text('raise ImportError("absent")')
    command = ('train', '--dataset', own, '--arch', 'maskrcnn', '-o', tmp_path / 'model')
    assert 'bids-unet[maskrcnn]' in errors_of(run_cli(*command, cwd=tmp_path))[0]
