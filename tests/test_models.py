"""The model format, and the shipped models' folders."""

import json
import shutil

import pytest
import torch

from bids_unet import BidsUnetError
from bids_unet.models._catalogue import checksum, find_model, shipped_models
from bids_unet.models._select import choose_model
from bids_unet.models._store import cached_model, load_model, save_model
from bids_unet.networks._point_unet import PointUNet
from bids_unet.training.recipe._toml import read_recipe


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(find_model('human-t1w'), tmp_path / 'model')


@pytest.mark.parametrize('name', shipped_models())
def test_a_shipped_model_is_small_and_matches_its_recipe_and_card(name):
    folder = find_model(name)
    assert sum(path.stat().st_size for path in folder.iterdir()) < 5e6
    spec, recipe = load_model(folder).spec, read_recipe(folder / 'recipe.toml')
    assert (spec.name, spec.structures, spec.training.seed) == (
        name,
        recipe.structures,
        recipe.seed,
    )
    assert spec.training.steps == {stage: one.steps for stage, one in recipe.stages.items()}
    start = load_model(find_model(recipe.init))
    assert spec.training.started_from == start.spec.name
    assert start.checksum != checksum(folder)
    if not recipe.locator.steps:
        # Untrained, it shows that these are the very weights that the model started from.
        pairs = (one.networks['locator'].parameters() for one in (start, load_model(folder)))
        assert all(ours.equal(theirs) for ours, theirs in zip(*pairs, strict=True))
    card = (folder / 'README.md').read_text()
    assert spec.data_terms in card
    assert 'has not been scored' not in card


def test_saving_a_loaded_model_loses_nothing(tmp_path):
    model = load_model(find_model('human-t1w'))
    save_model(tmp_path, model.spec, model.networks, model.atlas)
    again = load_model(tmp_path)
    assert again.spec == model.spec
    assert (again.atlas.probabilities == model.atlas.probabilities).all()
    for stage, network in model.networks.items():
        torch.testing.assert_close(again.networks[stage].state_dict(), network.state_dict())


def test_a_model_stays_loaded_until_it_is_trained_again(copy):
    first = cached_model(copy)
    assert cached_model(copy) is first
    shutil.copy(find_model('human-t1w-clinical') / 'weights.safetensors', copy)
    second = cached_model(copy)
    assert second.checksum == checksum(copy) != first.checksum
    old, new = (one.networks['segmenter'].classifier.weight for one in (first, second))
    assert not new.equal(old)


@pytest.mark.parametrize('name', ['model.json', 'weights.safetensors', 'atlas.safetensors.gz'])
def test_a_damaged_file_is_refused_and_changes_the_checksum(copy, name):
    before = checksum(copy)
    (copy / name).write_bytes((copy / name).read_bytes()[:200])
    assert checksum(copy) != before
    with pytest.raises(BidsUnetError, match='damaged'):
        load_model(copy)


@pytest.mark.parametrize(
    'damage',
    [
        lambda spec: spec['networks']['locator'].update(widths=[10**6] * 4),
        lambda spec: spec['networks']['segmenter'].update(spacing=1e-3),
        lambda spec: spec.update(atlas_affine=[[0] * 4] * 4),
        lambda spec: spec.update(atlas_affine=[[1]]),
        lambda spec: spec['structures'].popitem(),
    ],
)
def test_a_description_that_does_not_fit_is_refused_before_it_takes_memory(copy, damage):
    spec = json.loads((copy / 'model.json').read_text())
    damage(spec)
    (copy / 'model.json').write_text(json.dumps(spec))
    with pytest.raises(BidsUnetError, match='the model is damaged'):
        load_model(copy)


def test_a_newer_format_is_refused(copy):
    spec = json.loads((copy / 'model.json').read_text())
    (copy / 'model.json').write_text(json.dumps(spec | {'format_version': 99}))
    with pytest.raises(BidsUnetError, match='Upgrade'):
        load_model(copy)


def test_a_named_model_that_does_not_suit_gives_warnings():
    assert choose_model('Homo sapiens', 't1w', 'human-t1w').warnings == ()
    assert len(choose_model('mouse', 'T2w', 'human-t1w').warnings) == 2


def test_inherited_weights_follow_their_structures():
    torch.manual_seed(0)
    parent, child = (PointUNet(4, [4, 4], 8, uses_atlas=True) for _ in range(2))
    child.inherit(parent, [2, 0, 1])
    channels = [0, 3, 1, 2, 4]
    image, prior = torch.rand(1, 1, 8, 8, 8), torch.rand(1, 5, 4, 4, 4)
    points = (torch.rand(1, 20, 3) * 7, torch.rand(1, 20))
    expected = parent.classify(parent.encode(image, prior), *points)[..., channels]
    found = child.classify(child.encode(image, prior[:, channels]), *points)
    torch.testing.assert_close(found, expected)
