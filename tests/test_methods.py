"""The published methods: their presets, that they learn, and what they make of a scan."""

import json
import tomllib
from dataclasses import replace
from typing import get_args

import nibabel as nb
import numpy as np
import pytest
import torch

from bids_unet import BidsUnetError
from bids_unet._quality import FAIL
from bids_unet.cli import _train_arch as method_options
from bids_unet.cli._main import main
from bids_unet.cli._train import make_parser
from bids_unet.image._io import load_image
from bids_unet.image._scan import read_scan
from bids_unet.inference.published import _preprocessing as cleaning
from bids_unet.inference.published._apply import apply_method
from bids_unet.inference.published._input import input_grid
from bids_unet.inference.published._sliding_window import average_planes, blend_windows
from bids_unet.inference.steps._bias import fit_bias
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._locate import locate
from bids_unet.inference.steps._segmenter import AlignedScan
from bids_unet.models._architectures import (
    ARCHITECTURES,
    SECTION_ARCHITECTURES,
    ArchitectureName,
    SectionArchitectureName,
)
from bids_unet.models._catalogue import find_model, read_spec
from bids_unet.models._spec import Method, MethodRecord
from bids_unet.models._store import build_method, load_model
from bids_unet.reports._boilerplate import describe_segmentation
from bids_unet.training.engine import _devices as devices
from bids_unet.training.engine._checkpoint import Progress
from bids_unet.training.engine._loop import fit
from bids_unet.training.recipe._presets import method_tables, with_method
from bids_unet.training.recipe._resolve import recipe_named
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import recipe_as_toml
from bids_unet.training.sources._atlas import cohort_of_model, place_source
from bids_unet.training.sources._find import find_sources
from bids_unet.training.sources._load import load_source
from bids_unet.training.tasks._published import PublishedTask
from bids_unet.utils._threads import limited_threads
from helpers import dice, voxels, write_dataset

WINDOWS = dict.fromkeys(ARCHITECTURES, (16, 16, 16)) | {'triplanar': (32, 32, 3)}
CITATIONS = {'unet3d': 'yeh', 'triplanar': 'triplanar', 'bayesian': 'dalca'}


def preset(architecture, name='small', network=(), **changes):
    tables = method_tables(architecture, name, None)
    tables |= changes | {'network': tables['network'] | dict(network)}
    return with_method(recipe_named('human-t1w')[0], tables, 'human-t1w')


@pytest.fixture(scope='module', autouse=True)
def one_thread():
    with limited_threads(1):
        yield


@pytest.fixture(scope='module')
def host():
    return load_model(find_model('human-t1w'))


@pytest.fixture(scope='module')
def cohort(host, placed, labelled):
    tables = recipe_named('human-t1w')[0].model_dump() | {
        'templates': [{'image': 'head_T1w.nii.gz', 'labels': 'tissue5.nii.gz', 'mapping': 'five'}],
        'label_maps': [],
        'mask_margin': 0,
    }
    names = ('white_matter', 'cortex', 'cerebellar_cortex', 'thalamus', 'csf')
    tables['mappings'] = {'five': {'labels': {name: [n] for n, name in enumerate(names, 1)}}}
    recipe = Recipe.model_validate(tables)
    (files,) = find_sources(recipe, labelled, download=False)
    source = place_source(load_source(files, recipe), placed[0].alignment.from_atlas)
    return cohort_of_model(host, [source], [])


@pytest.fixture(scope='module')
def placed(host, labelled):
    """By the locator alone, which is quicker."""
    scan = read_scan(load_image(labelled / 'head_T1w.nii.gz'))
    localisation = locate(scan, host, GeometryOverrides('header', 1.0))
    bias = fit_bias(localisation.estimate, host.spec.structures)
    aligned = AlignedScan(scan, host, localisation.alignment, bias)
    return aligned, aligned.predict(aligned.voxels_near(localisation.estimate))


def train(recipe, cohort, folder):
    """The trained network, and its loss on one batch before and after."""
    torch.manual_seed(0)
    network = build_method(recipe.method.network, recipe.structures)
    task, progress = PublishedTask(network, cohort, recipe, recipe.method), Progress('')
    before = [parameter.clone() for parameter in network.parameters()]
    with torch.no_grad():
        untrained = task.training_step(np.random.default_rng(0))[0].item()
    fit(task, progress, folder / 'checkpoint', float('inf'), lambda share, remark: None)
    assert not all(map(torch.equal, before, network.parameters()))
    with torch.no_grad():
        return network.eval(), untrained, task.training_step(np.random.default_rng(0))[0].item()


def hosted(host, recipe, network):
    record = MethodRecord(
        host='human-t1w',
        seed=0,
        steps=1,
        best_step=1,
        minutes=0,
        augmentation=[],
        started_from=None,
    )
    method = Method(network=recipe.method.network, training=record)
    return replace(host, spec=host.spec.model_copy(update={'method': method}), method=network)


@pytest.mark.parametrize('architecture', ARCHITECTURES)
def test_each_learns_and_labels_a_scan(architecture, cohort, host, placed, labelled, tmp_path):
    widths = [8, 8, 8] if architecture == 'tabs' else [8, 8]
    spacing = 4.0 if architecture in ('tabs', 'resunet', 'unet-se') else 6.0
    sizes = {'spacing': spacing, 'window': WINDOWS[architecture], 'widths': widths, 'embedding': 8}
    steps = {'bayesian': 60, 'unet3d': 60, 'unet-se': 70}.get(architecture, 40)
    rate = 0.01 if architecture == 'bayesian' else 0.02
    schedule = {'steps': steps, 'checks': 1, 'rounds': [{'learning_rate': rate}], 'points': 2000}
    recipe = preset(architecture, network=sizes, augmentation={}, **schedule)
    network, before, after = train(recipe, cohort, tmp_path)
    # A log-likelihood has no natural zero.
    assert after < (before - 0.1 if architecture == 'bayesian' else 0.75 * before)

    model = hosted(host, recipe, network)
    labelling = apply_method(model, *placed).labelling
    assert dice(labelling.mask, voxels(labelled / 'mask.nii.gz')) > 0.85
    truth, found = voxels(labelled / 'tissues.nii.gz'), labelling.spread(labelling.three)
    # Youden's index is 0 for any guess that ignores the scan, such as white matter everywhere.
    is_white = found == 2
    assert is_white[truth == 2].mean() - is_white[truth == 1].mean() > 0.28
    assert dice(is_white, truth == 2) > 0.55
    np.testing.assert_allclose(labelling.three_maps.sum(0), 1, atol=1e-4)
    np.testing.assert_array_equal(np.array([0, 2, 1, 1, 1, 3])[labelling.five], labelling.three)
    text = describe_segmentation(model.spec, 'checksum', ['T1w'], mask_only=False)
    assert f'[@{CITATIONS.get(architecture, "tabs")}]' in text

    aligned, usual = placed
    mask = labelling.mask.copy()
    mask[:, :, :20], mask[:4, :4, -4:] = False, True
    supplied = replace(aligned.predict_all(mask, usual), own_mask=labelling.mask)
    within = apply_method(model, aligned, supplied).labelling
    tissues = within.spread(within.three)
    np.testing.assert_array_equal(tissues > 0, mask)
    assert within.is_supplied
    assert (tissues[:4, :4, -4:] == 3).all(), 'air has no tissue but fluid'
    assert not within.spread(within.regions)[:4, :4, -4:].any()
    text = describe_segmentation(model.spec, 'checksum', ['T1w'], False, supplied_mask=True)
    assert 'The brain mask was' not in text
    assert ('transformer' in text) == (architecture == 'tabs')


@pytest.mark.parametrize('architecture', ARCHITECTURES)
def test_each_paper_preset_builds_and_takes_a_step(architecture, cohort, tmp_path):
    """At its own size only the shapes are followed. The step is on coarser voxels."""
    recipe = preset(architecture, 'paper')
    assert Recipe.model_validate(tomllib.loads(recipe_as_toml(recipe))) == recipe
    spec = recipe.method.network
    with torch.device('meta'):
        network = build_method(spec, recipe.structures)
        if architecture == 'triplanar':
            assert network(torch.zeros(20, 3, 256, 256)).shape == (20, 2, 256, 256)
        elif architecture == 'bayesian':
            shape = input_grid(spec, cohort.atlas).shape
            velocity, means, _ = network(torch.zeros(1, 1, *shape), torch.zeros(1, 10, *shape))
            assert (velocity.shape, means.shape) == ((1, 3, 80, 96, 80), (1, 10))
        else:
            assert network(torch.zeros(1, 1, *spec.window)).shape[2:] == spec.window

    window = (16, 16, 3) if architecture == 'triplanar' else (16, 16, 32)
    coarse = {'spacing': 12.0, 'window': window, 'n4': False, 'denoise': False}
    recipe = preset(architecture, 'paper', coarse, steps=1, keep='last', patience=None)
    _, before, after = train(recipe, cohort, tmp_path)
    assert np.isfinite(after)
    assert after != before


def test_the_paper_schedules_are_the_published_ones(cohort):
    yeh = preset('unet3d', 'paper').method
    rounds = [yeh.round_at(step / yeh.steps) for step in range(yeh.steps)]
    counts = np.unique([one.accumulate for one in rounds], return_counts=True)
    np.testing.assert_allclose(counts, [[8, 16, 32], [1000, 2000, 2000]], atol=1)
    rao, six = preset('resunet', 'paper'), replace(cohort, sources=cohort.sources * 6)
    task = PublishedTask(build_method(rao.method.network, rao.structures), six, rao, rao.method)
    assert (task.checks, task.steps) == (350, 700)


@pytest.mark.parametrize('architecture', ['unet3d', 'triplanar', 'bayesian', 'tabs'])
def test_a_step_in_mixed_precision_is_near_the_full_one(
    architecture, cohort, monkeypatch, tmp_path
):
    """The CPU stands in for a GPU."""
    sizes = {'spacing': 12.0, 'window': WINDOWS[architecture], 'widths': [4, 4, 4], 'embedding': 8}
    recipe = preset(architecture, network=sizes, steps=2, checks=1, keep='last', patience=None)
    _, *full = train(recipe, cohort, tmp_path)
    monkeypatch.setattr(devices, 'half_precision', lambda device: torch.bfloat16)
    _, *mixed = train(recipe, cohort, tmp_path)
    assert mixed != full
    assert mixed == pytest.approx(full, rel=0.1)


def test_a_wrong_mask_fails(host, placed):
    recipe = preset('triplanar', network={'spacing': 7.0, 'window': (32, 32, 3), 'widths': [2, 2]})
    network = build_method(recipe.method.network, recipe.structures).eval()
    network.classifier.bias.data = torch.tensor([-50.0, 50.0])
    outcome = apply_method(hosted(host, recipe, network), *placed)
    assert outcome.labelling.mask.sum() > 1.5 * placed[1].where.sum()
    assert outcome.findings[0].concern > FAIL


def test_a_method_that_finds_nothing_gives_no_mask(host, placed):
    recipe = preset('unet3d', network={'spacing': 12.0, 'window': (16, 16, 16), 'widths': [2, 2]})
    untrained = build_method(recipe.method.network, recipe.structures).eval()
    assert not apply_method(hosted(host, recipe, untrained), *placed).labelling.mask.any()


def test_windows_and_planes_put_each_voxel_back_in_its_place():
    image = np.random.default_rng(0).random((1, 9, 14, 11), np.float32)
    identity = torch.nn.Conv3d(1, 1, 1, bias=False)
    torch.nn.init.ones_(identity.weight)
    np.testing.assert_allclose(blend_windows(identity, image, (4, 8, 11)), image, atol=1e-5)
    middle_slice = torch.nn.Conv2d(3, 2, 1, bias=False)
    middle_slice.weight.data = torch.tensor([[0.0, 0, 0], [0, 1, 0]])[..., None, None]
    expected = 1 / (1 + np.exp(-image[0]))
    np.testing.assert_allclose(average_planes(middle_slice, image[0]), expected, atol=1e-5)


@pytest.mark.parametrize(('step', 'module'), [('denoise', 'skimage'), ('n4', 'SimpleITK')])
def test_cleaning_removes_what_it_is_for(step, module, monkeypatch):
    pytest.importorskip(module)
    spec, points = preset('triplanar', network={step: True}).method.network, np.indices((32,) * 3)
    brain = np.linalg.norm(points - 15.5, axis=0) < 14
    noise = np.random.default_rng(0).normal(1, 0.1, brain.shape)
    image = np.float32(brain * (noise if step == 'denoise' else np.exp(points[0] / 100)))
    cleaned = cleaning.clean(image, np.full(3, 2.0), brain, spec)
    assert cleaned[brain].std() < 0.6 * image[brain].std()
    assert cleaned[brain].mean() == pytest.approx(image[brain].mean(), rel=0.02)
    monkeypatch.setattr(cleaning, 'find_spec', lambda name: None)
    with pytest.raises(BidsUnetError, match='pip install'):
        cleaning.require_libraries(spec, 'model')


def test_a_bayesian_model_trains_without_labels_and_writes_its_deformation(brain, tmp_path):
    dataset = write_dataset(tmp_path / 'bids', {'sub-a/anat/sub-a_T1w.nii': brain})
    model, out = tmp_path / 'model', tmp_path / 'out'
    command = ['train', '--dataset', dataset, '--arch', 'bayesian', '--steps', 1, '-o', model]
    assert main(list(map(str, command))) == 0
    spec = read_spec(model)
    assert (spec.format_version, spec.method.training.host) == (2, 'human-t1w')
    assert spec.training == read_spec(find_model('human-t1w')).training

    assert main([str(dataset), str(out), 'participant', f'--model={model}', '--nprocs=1']) == 0
    anat = out / 'sub-a/anat'
    assert json.loads((anat / 'sub-a_dseg.json').read_text())['Verdict'] == 'pass'
    assert voxels(anat / 'sub-a_desc-atlas_jacobian.nii.gz').min() > 0
    field = nb.load(anat / 'sub-a_from-atlas_to-T1w_mode-image_xfm.nii.gz')
    assert field.shape[3:] == (1, 3)
    assert 'without labels' in (out / 'logs/CITATION.md').read_text()
    page = (out / 'sub-a.html').read_text()
    assert 'Dalca' in page
    assert '<h3>Jacobian' in page

    # Another species gets its own host, and keeps the method's settings and weights.
    arguments = make_parser().parse_args(['--template=NMT2Sym', f'--init={model}', '-o', 'x'])
    recipe = method_options.add_to_recipe(recipe_named('macaque')[0], arguments)
    assert (recipe.init, recipe.method.init, recipe.method.steps) == ('macaque', str(model), 1)
    assert (recipe.keeps_host, len(recipe.templates), recipe.contrasts) == (True, 1, ['T1w'])


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        (['--preset=paper', '--init=human-t1w'], 'Choose one with --arch'),
        (['--arch=tabs'], 'is only a mask'),
        (['--arch=triplanar', '--contrast=T2w'], 'has no T2w scan'),
        (['--arch=triplanar', '--only=locator'], 'trains no locator'),
        (['--arch=bayesian', '--participant-label=z'], 'for sub-z'),
    ],
)
def test_a_wrong_request_is_explained(options, cause, tmp_path, capsys):
    dataset = write_dataset(tmp_path / 'bids', ['sub-a/anat/sub-a_T1w.nii'])
    write_dataset(dataset / 'derivatives/masks', ['sub-a/anat/sub-a_desc-brain_mask.nii'])
    assert main(['train', f'--dataset={dataset}', '-o', str(tmp_path / 'out'), *options]) == 1
    assert cause in capsys.readouterr().err


def test_every_architecture_that_can_be_stored_has_a_row():
    assert get_args(ArchitectureName) == tuple(ARCHITECTURES)
    assert get_args(SectionArchitectureName) == tuple(SECTION_ARCHITECTURES)
