"""Animal scans: wrong headers, wrong species, and mixed datasets."""

import json

import nibabel as nb
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import bids_unet
from bids_unet.image._geometry import ROTATIONS
from bids_unet.models._select import choose_model
from bids_unet.models._species import binomial
from helpers import dice, real_scan, run_cli, voxels, write_dataset


@pytest.fixture(scope='module')
def mouse(data):
    return nb.load(real_scan(data, 'rodents', 'sammba'))


@pytest.fixture(scope='module')
def mouse_result(mouse):
    return segment_mouse(mouse)


def segment_mouse(image, **options):
    return bids_unet.segment(image, species='mouse', contrast='T2w', **options)


def relabelled(image, linear):
    return nb.Nifti1Image(voxels(image), nb.affines.from_matvec(linear) @ image.affine)


@pytest.mark.parametrize(
    ('name', 'species'),
    [('Mouse', 'mus musculus'), ('Macaca_fascicularis', 'macaca mulatta'), ('Ovis', 'ovis')],
)
def test_names(name, species):
    assert binomial(name) == species


@pytest.mark.parametrize(
    ('species', 'contrast', 'model', 'mask_only'),
    [
        (None, None, 'human-t1w', False),
        ('human', 'flair', 'human-t2w', False),
        ('human', 'PD', 'human-t2w', True),
        ('human', 'dwi', 'human-t2w', True),
        ('rhesus', 'T2w', 'macaque', False),
        ('Callithrix jacchus', 'T1w', 'marmoset', False),
        ('rat', 'bold', 'rat', False),
        ('chimp', 'T1w', 'chimpanzee', False),
    ],
)
def test_the_model_follows_species_and_contrast(species, contrast, model, mask_only):
    choice = choose_model(species, contrast, None)
    assert (choice.folder.name, choice.mask_only, choice.warnings) == (model, mask_only, ())


# benchmarks/headers.py tries all 24, on more animals.
@pytest.mark.parametrize('number', [2, 13, 22])
def test_relabelled_axes_are_found(mouse, mouse_result, number):
    image = relabelled(mouse, ROTATIONS[number])
    result = segment_mouse(image)
    assert dice(voxels(result.mask), voxels(mouse_result.mask)) >= 0.98
    assert result.orientation == mouse_result.orientation
    assert 'Left and right cannot be told' in ' '.join(result.corrections)
    np.testing.assert_allclose(result.mask.affine, image.affine, atol=1e-5)


@pytest.mark.parametrize('axis', 'xyz')
def test_a_tilt_of_45_degrees_is_no_error(mouse, mouse_result, axis):
    result = segment_mouse(relabelled(mouse, Rotation.from_euler(axis, 45, True).as_matrix()))
    assert dice(voxels(result.mask), voxels(mouse_result.mask)) >= 0.98


@pytest.mark.parametrize(('factor', 'pixdim'), [(10, 3), (10, 0.3), (1 / 0.3, 0.3)])
def test_wrong_voxel_sizes_give_true_volumes(mouse, mouse_result, factor, pixdim):
    image = relabelled(mouse, factor * np.eye(3))
    image.header['pixdim'][1:4] = pixdim
    image.header['qform_code'] = 0
    result = segment_mouse(nb.Nifti1Image.from_bytes(image.to_bytes()))
    assert dice(voxels(result.mask), voxels(mouse_result.mask)) >= 0.98
    assert result.volumes[0].mm3 == pytest.approx(mouse_result.volumes[0].mm3, rel=0.01)
    assert 'Voxels were taken as 0.3 x 0.3 x 0.3 mm' in ' '.join(result.corrections)


def test_flags_override_both_guesses(mouse, mouse_result):
    image = relabelled(mouse, 7 * ROTATIONS[9])
    result = segment_mouse(image, orientation=mouse_result.orientation, voxel_scale=1 / 7)
    assert dice(voxels(result.regions) == 17, voxels(mouse_result.regions) == 17) >= 0.98
    assert ['as asked' in note for note in result.corrections] == [True, True]
    with pytest.raises(bids_unet.BidsUnetError, match='not an orientation'):
        segment_mouse(mouse, orientation='RLS')


def test_a_human_stored_upside_down_is_turned(brain):
    result = bids_unet.segment(relabelled(brain, np.diag([1, -1, -1])))
    assert result.orientation == 'RAS'
    assert dice(voxels(result.mask), voxels(brain)) > 0.93


@pytest.mark.parametrize(
    ('dataset', 'subject', 'stated', 'likely'),
    [('rodents', 'townes', 'rat', 'mouse'), ('primates', 'nind', 'human', 'macaque')],
)
def test_a_wrong_species_names_the_likely_one(data, dataset, subject, stated, likely):
    path = real_scan(data, dataset, subject)
    try:
        result = bids_unet.segment(path, species=stated, contrast=path.name[-10:-7])
        complaint = ' '.join(result.warnings)
    except bids_unet.BidsUnetError as error:
        complaint = str(error)
    assert f'looks like a {likely}' in complaint


def test_a_mixed_dataset_with_other_contrasts(data, tmp_path):
    scans = {
        'sub-rat/anat/sub-rat_T2starw.nii.gz': real_scan(data, 'rat-epi', 'epi01'),
        'sub-man/anat/sub-man_PDw.nii.gz': data / 'odd/niivue_chris_PD.nii.gz',
        'sub-man/func/sub-man_task-rest_bold.nii.gz': data / 'odd/niivue_fmri_pitch.nii.gz',
    }
    dataset = write_dataset(tmp_path / 'bids', {name: nb.load(p) for name, p in scans.items()})
    (dataset / 'participants.tsv').write_text('participant_id\tspecies\nsub-rat\trat\nman\thuman\n')
    out = tmp_path / 'out'
    process = run_cli(dataset, out, 'participant', '--contrast', 'T2starw', 'PDw', 'bold')
    assert process.returncode == 0

    sidecar = json.loads((out / 'sub-rat/anat/sub-rat_dseg.json').read_text())
    assert (sidecar['ModelName'], sidecar['AssumedVoxelSize']) == ('rat', [0.25, 0.25, 1])
    assert 'Voxels were taken as 0.25 x 0.25 x 1 mm' in (out / 'sub-rat.html').read_text()
    assert not list((out / 'sub-man').rglob('*dseg*'))
    for mask in ('anat/sub-man', 'func/sub-man_task-rest'):
        image = nb.load(out / f'sub-man/{mask}_desc-brain_mask.nii.gz')
        assert 1000 < voxels(image).sum() * np.prod(image.header.get_zooms()) / 1000 < 1800
