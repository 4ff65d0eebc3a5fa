"""The recipe that is written for a user's own template, and the labels that it then gives."""

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import bids_unet
from bids_unet import BidsUnetError
from bids_unet.training.inspection._inspect import NewTemplate
from bids_unet.training.inspection._remarks import Remarks
from bids_unet.training.inspection._template import recipe_of_template
from bids_unet.training.recipe._resolve import recipe_named
from bids_unet.training.recipe._schema import TemplateSource
from bids_unet.training.sources._find import TemplateFiles, find_sources
from bids_unet.training.sources._template_images import TemplateImages
from helpers import dice, voxels
from own_templates import reference_of


@pytest.fixture
def save(tmp_path, brain):
    def write(name, values, affine=brain.affine):
        nb.save(nb.Nifti1Image(np.float32(values), affine), tmp_path / f'{name}.nii')
        return tmp_path / f'{name}.nii'

    return write


@pytest.fixture
def inspect(labelled):
    def recipe_and_remarks(*labels, image=labelled / 'brain_T1w.nii.gz', **options):
        options = {'species': 'human', 'orientation': 'header'} | options
        template, remarks = NewTemplate(image, labels, **options), Remarks()
        return recipe_of_template(str(image), template, False, remarks), remarks

    return recipe_and_remarks


@pytest.fixture(scope='module')
def tissues(labelled):
    return voxels(labelled / 'tissues.nii.gz')


def test_another_order_is_refused_until_it_is_named(inspect, save, tissues):
    fast = np.array([0, 2, 3, 1])[tissues]
    fast[50, 60, 40:44] = 4
    path = save('fast', fast)
    with pytest.raises(BidsUnetError, match=r'not in the order.*--label-names 1=CSF 2=GM 3=WM\.'):
        inspect(path)
    recipe, remarks = inspect(path, label_names=('1=CSF', '2=GM', '3=WM'))
    labels = recipe.mappings['own'].labels
    assert (labels['CSF'], labels['WM'], labels['air']) == ([1], [3], [4])
    assert '  3 WM: white matter' in remarks.key
    assert any('4 stray voxels' in note for note in remarks.notes)
    assert not remarks.warnings
    assert (recipe.contrasts, recipe.masks_any_contrast) == (['T1w', 'T2w'], True)


def test_names_that_contradict_the_anatomy_are_warned_of(inspect, labelled):
    _, remarks = inspect(labelled / 'tissues.nii.gz', label_names=('1=WM', '2=GM', '3=CSF'))
    assert '"GM" lies where WM should' in remarks.warnings[0]


def test_our_order_is_in_doubt_if_the_image_does_not_bear_it_out(inspect, labelled):
    with pytest.raises(BidsUnetError, match=r'in doubt.*--label-names'):
        inspect(labelled / 'tissues.nii.gz', contrast='T2w')


def test_wrong_axes_and_enlarged_voxels_of_a_species_without_a_model(inspect, save, brain, tissues):
    """The labels are stored in another order of axes than the image."""
    wrong = np.diag([6, 6, 6, 1]) @ np.eye(4)[[0, 2, 1, 3]] @ brain.affine
    image = save('ape_T1w', voxels(brain) - 300, wrong)
    labels = save('ape_labels', tissues.transpose(1, 0, 2), wrong[:, [1, 0, 2, 3]])
    recipe, remarks = inspect(labels, image=image, species='gorilla', orientation='auto')
    (entry,) = recipe.templates
    assert (entry.orientation, entry.voxel_scale) == ('LAS', pytest.approx(0.1))
    assert all(text in ' '.join(remarks.notes) for text in ('RSA', '0.1 times', '+300'))
    assert not any(structure.region for structure in recipe.structures.values())
    scan = TemplateImages(find_sources(recipe, None, False)[0]).scan
    assert scan.grid.spacing == pytest.approx([1.2] * 3)
    assert scan.voxels.min() == 0
    assert np.argmax([np.ptp(axis) for axis in np.nonzero(scan.voxels)]) == 1


def test_an_atlas_of_the_cortex_alone_leaves_the_rest_to_a_model(inspect, save, labelled, tmp_path):
    is_cortex = voxels(labelled / 'tissue5.nii.gz') == 2
    x, y, _ = np.indices(is_cortex.shape)
    path = save('atlas', is_cortex * (1 + y // 10 + 20 * (x > len(x) / 2)))
    with pytest.raises(BidsUnetError, match=r'nothing names its \d+ codes.*--label-names FILE'):
        inspect(path)
    # The sides are the wrong way round.
    rows = [f'{code}\t{"Right" if code < 20 else "Left"} gyrus {code}' for code in range(1, 40)]
    rows[4] = '5\tTerra incognita'
    (tmp_path / 'atlas.tsv').write_text('\n'.join(['index\tname', *rows]))
    recipe, remarks = inspect(path)
    (entry,), mapping = recipe.templates, recipe.mappings['own']
    assert (entry.outline, entry.labelled_by) == ('image', 'human-t1w')
    assert 6 in mapping.labels['cortex']
    assert 5 not in mapping.labels['cortex']
    assert any('5 Terra incognita' in note for note in remarks.notes + remarks.warnings)
    assert any('named left' in warning for warning in remarks.warnings)
    assert not mapping.left


@pytest.mark.parametrize('certainty', [1, 100, 255])
def test_probability_maps_give_the_likeliest_tissue(save, labelled, tissues, certainty):
    maps = [ndimage.uniform_filter(np.float32(tissues == code), 3) for code in (1, 2, 3)]
    expected = (np.argmax(maps, 0) + 1) * (sum(maps) >= 0.5)
    entry = TemplateSource(image='image', labelled_by='human-t1w')
    images = TemplateImages(
        TemplateFiles(entry, labelled / 'brain_T1w.nii.gz', None, (), None, None)
    )
    together = save('maps', certainty * np.stack(maps, -1))
    # The second was made binary, so it overlaps the others.
    apart = [save('a', certainty * maps[0]), save('b', maps[1] > 0), save('c', certainty * maps[2])]
    for paths in ([together], apart):
        assert np.mean((images.likeliest(paths) == expected)[tissues > 0]) > 0.98


def test_files_that_do_not_belong_together_are_refused(inspect, save, brain, tissues):
    shifted = brain.affine + np.eye(4, k=3) * 70
    with pytest.raises(BidsUnetError, match='one space'):
        inspect(save('shifted', tissues, shifted))
    with pytest.raises(BidsUnetError, match='nearest neighbours'):
        inspect(save('blurred', ndimage.uniform_filter(np.float32(tissues), 2)))


def test_the_dog_model_is_what_the_command_without_a_recipe_trains(inspect, data):
    recipe, _ = inspect(
        data / 'own-templates/dog/johnson_labels.nii.gz',
        image=data / 'own-templates/dog/johnson_T1w.nii.gz',
        label_names=('1=CSF', '2=GM', '3=WM'),
        species='Canis lupus familiaris',
    )
    # The shipped recipe may name the weights of an earlier macaque model.
    own = dict.fromkeys(('name', 'description', 'data_terms', 'brain_volume_ml', 'init'), True)
    own['templates'] = {0: {'image', 'labels', 'labelled_by'}}
    own['mappings'] = {'freesurfer'}
    assert recipe.model_dump(exclude=own) == recipe_named('dog')[0].model_dump(exclude=own)
    assert recipe.init == 'macaque'


def test_the_dog_model_finds_the_brain_in_a_head_of_another_contrast(data):
    head, stripped = (nb.load(data / f'hard/dog/{name}_T2w.nii.gz') for name in ('head', 'brain'))
    result = bids_unet.segment(head, species='dog')
    assert (result.model_name, result.has_tissues) == ('dog', True)
    assert dice(voxels(result.mask), voxels(reference_of(stripped, head))) >= 0.85
