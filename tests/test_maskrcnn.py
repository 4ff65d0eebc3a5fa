"""SeBRe's Mask R-CNN. These tests need the maskrcnn extra."""

from importlib.util import find_spec

import numpy as np
import pytest
import safetensors.torch
import torch
from PIL import Image

from bids_unet import BidsUnetError
from bids_unet.cli._train_sections import _with_backbone_of
from bids_unet.models._section_store import build_section_network
from bids_unet.sections._instances import best_instances, instances_of
from bids_unet.training.sections import _resolve as choice
from bids_unet.training.sections._torchvision_weights import load_weights, read_weights
from drawn_sections import write_labelled_sections
from helpers import errors_of, run_here

needs_extra = pytest.mark.skipif(
    not find_spec('torchvision'), reason='torchvision is not installed'
)


def preset(name):
    tables = choice.with_network(choice.tables_for_own_sections(None, None), 'maskrcnn', name, None)
    return choice.build_section_recipe(tables, name, None)


def test_a_region_is_one_instance_however_many_pieces_it_has():
    classes = np.zeros((20, 20), int)
    classes[:4, :4] = classes[10:14, 12:16] = 2
    classes[19] = 255
    target = instances_of(classes, torch.device('cpu'))
    assert (target['labels'].tolist(), target['boxes'].tolist()) == ([2], [[0, 0, 16, 14]])
    found = {
        'labels': torch.tensor([1, 2, 1]),
        'scores': torch.tensor([0.92, 0.89, 0.97]),
        'masks': torch.tensor([0.6, 0.7, 0.8]).view(3, 1, 1, 1),
    }
    maps, scores = best_instances(found, 3, 0.9)
    assert (maps.ravel(), scores) == (pytest.approx([0.5, 0.8, 0]), {1: pytest.approx(0.97)})


@needs_extra
def test_the_paper_preset_is_the_published_network():
    recipe = preset('paper')
    with torch.device('meta'):
        network = build_section_network(recipe.network, 9)
    assert len(network.backbone.body.layer3) == 23
    assert sum(weights.numel() for weights in network.parameters()) == pytest.approx(63e6, 0.01)
    assert (recipe.schedule.heads.steps, recipe.schedule.steps) == (6000, 9000)


@needs_extra
def test_heads_learn_before_the_resnet_and_the_model_labels(tmp_path, capsys):
    from torchvision.models import resnet18

    start, own = resnet18().state_dict(), write_labelled_sections(tmp_path / 'own')
    torch.save(start, tmp_path / 'resnet.pth')
    command = (
        'train',
        '--dataset',
        own,
        '--arch',
        'maskrcnn',
        '--weights',
        tmp_path / 'resnet.pth',
    )
    model = tmp_path / 'model'
    assert run_here(capsys, *command, '-o', model, '--steps', 25).returncode == 0
    for phase, is_held in (('heads', True), ('network', False)):
        saved = safetensors.torch.load_file(model / 'checkpoints' / f'{phase}.safetensors')
        assert saved['network/backbone.body.conv1.weight'].equal(start['conv1.weight']) == is_held

    process = run_here(capsys, 'sections', own / 's0.png', '-o', tmp_path, '--model', model)
    assert 'Mask R-CNN cannot tell' in process.stderr
    assert Image.open(tmp_path / 's0_dseg.png').size == (320, 240)

    torch.save({'conv1.weight': start['conv1.weight']}, tmp_path / 'resnet.pth')
    assert 'of a resnet18' in errors_of(run_here(capsys, *command, '-o', tmp_path / 'other'))[0]


def with_old_names(weights):
    """As in torchvision's COCO file, which is older than its release 0.13."""
    old = {'rpn.head.conv.0.0.': 'rpn.head.conv.'}
    for n in range(4):
        old[f'mask_head.{n}.0.'] = f'mask_head.mask_fcn{n + 1}.'
        old |= {f'{kind}_blocks.{n}.0.': f'{kind}_blocks.{n}.' for kind in ('inner', 'layer')}
    for new, earlier in old.items():
        weights = {name.replace(new, earlier): value for name, value in weights.items()}
    return weights


@needs_extra
def test_a_coco_checkpoint_keeps_its_heads_and_brings_its_backbone(tmp_path, capsys):
    from torchvision.models.detection import maskrcnn_resnet50_fpn

    theirs = maskrcnn_resnet50_fpn(weights=None, weights_backbone=None)
    weights, path = theirs.state_dict(), tmp_path / 'coco.pth'
    old = with_old_names(weights)
    assert len(old.keys() - weights.keys()) == 26
    theirs.load_state_dict(old)  # so torchvision knows these names
    torch.save(old, path)

    recipe = _with_backbone_of(path, preset('paper'))
    assert "a resnet50, as in coco.pth, and not the preset's resnet101" in capsys.readouterr().out
    network = build_section_network(recipe.network, 9)
    load_weights(network, path, 'resnet50')
    fresh = {n for n, value in network.state_dict().items() if not value.equal(weights[n])}
    assert {name.split('.')[2] for name in fresh} == {'cls_score', 'bbox_pred', 'mask_fcn_logits'}

    with torch.device('meta'):
        narrow = build_section_network(_with_backbone_of(path, preset('small')).network, 9)
        deep = build_section_network(preset('paper').network, 9)
    with pytest.raises(BidsUnetError, match=r'pyramid and heads do not fit.*--preset paper'):
        load_weights(narrow, path, 'resnet50')
    with pytest.raises(BidsUnetError, match='is for a resnet50, not a resnet101'):
        load_weights(deep, path, 'resnet101')


def test_a_training_scripts_checkpoint_is_unwrapped(tmp_path):
    torch.save({'epoch': 3, 'model': {'module.conv1.weight': torch.ones(1)}}, tmp_path / 'a.pth')
    assert list(read_weights(tmp_path / 'a.pth')) == ['backbone.body.conv1.weight']
