"""Training from TemplateFlow, from a user's own image, and from corrected scans."""

import csv
import json
from concurrent.futures import ThreadPoolExecutor

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import bids_unet
from bids_unet.cli._main import main
from bids_unet.models._catalogue import read_spec
from helpers import dice, errors_of, run_cli, voxels, write_dataset


@pytest.fixture(scope='module')
def skeleton(tmp_path_factory):
    """A home that the client fills with empty placeholders on first use."""
    return str(tmp_path_factory.mktemp('skeleton') / 'home')


def test_a_placeholder_says_how_to_fetch_it(skeleton, brain, tmp_path):
    dataset = write_dataset(tmp_path / 'bids', {'sub-1/anat/sub-1_T2w.nii': brain})
    arguments = (dataset, tmp_path / 'out', 'participant', '--template', 'Fischer344')
    process = run_cli(*arguments, TEMPLATEFLOW_HOME=skeleton)
    assert process.returncode == 1
    (message,) = errors_of(process)
    assert 'tpl-Fischer344_T2w.nii.gz' in message
    assert '--download-templates' in message


def test_jobs_that_start_together_train_a_transferred_model_once(labelled, brain, tmp_path):
    """The template has a mask but no labels, and is the size of a chimpanzee's brain."""
    folder = tmp_path / 'home' / 'tpl-Small'
    folder.mkdir(parents=True)
    (folder / 'template_description.json').write_text('{"Species": "Pongo abelii"}')
    affine = np.diag([0.6, 0.6, 0.6, 1]) @ brain.affine
    for source, name in (('head_T1w', 'T1w'), ('mask', 'desc-brain_mask')):
        image = nb.Nifti1Image(voxels(labelled / f'{source}.nii.gz'), affine)
        nb.save(image, folder / f'tpl-Small_{name}.nii.gz')
    small = nb.Nifti1Image(voxels(brain), affine)
    dataset = write_dataset(
        tmp_path / 'bids', {f'sub-{n}/anat/sub-{n}_T1w.nii': small for n in 'ab'}
    )
    out = tmp_path / 'out'

    def job(subject):
        options = ('--template', 'Small', '--model', 'human-t1w', '--minutes', 0.1, '--nprocs', 1)
        arguments = (dataset, out, 'participant', '--participant-label', subject, *options)
        return run_cli(*arguments, TEMPLATEFLOW_HOME=str(folder.parent))

    with ThreadPoolExecutor() as pool:
        assert [process.returncode for process in pool.map(job, 'ab')] == [0, 0]
    (model,) = out.glob('models/Small-*')
    spec = read_spec(model)
    assert (spec.species, spec.training.labelled_by) == ('pongo abelii', ['human-t1w'])
    # A second training would have taken another number of steps in its time.
    sidecars = [json.loads(path.read_text()) for path in out.glob('sub-*/anat/sub-?_dseg.json')]
    assert sidecars[0]['ModelSHA256'] == sidecars[1]['ModelSHA256']
    white = voxels(out / 'sub-a/anat/sub-a_dseg.nii.gz') == 2
    assert dice(white, voxels(labelled / 'tissues.nii.gz') == 2) > 0.8


@pytest.mark.parametrize(('labels', 'structures'), [('tissue5', 5), ('tissues', 17)])
def test_a_users_brain_only_image_is_a_template(labelled, tmp_path, labels, structures):
    files = ('--template', labelled / 'brain_T1w.nii.gz', '--labels', labelled / f'{labels}.nii.gz')
    options = ('--species', 'human', '--steps', 25, '-o', tmp_path)
    assert main(['train', *map(str, files + options)]) == 0
    assert len(read_spec(tmp_path).structures) == structures
    result = bids_unet.segment(labelled / 'head_T1w.nii.gz', model=tmp_path)
    assert dice(voxels(result.mask), voxels(labelled / 'mask.nii.gz')) > 0.9


def test_updating_moves_a_model_towards_the_corrections(labelled, brain, tmp_path, capsys):
    """The corrections ask for a wider mask than the model's."""
    head = nb.load(labelled / 'head_T1w.nii.gz')
    dataset = write_dataset(
        tmp_path / 'bids', {f'sub-{n}/anat/sub-{n}_T1w.nii': head for n in 'ab'}
    )
    wider = ndimage.binary_dilation(voxels(labelled / 'mask.nii.gz'), iterations=2)
    mask = nb.Nifti1Image(np.uint8(wider), brain.affine)
    masks = {f'sub-{n}/anat/sub-{n}_desc-brain_mask.nii.gz': mask for n in 'ab'}
    write_dataset(dataset / 'derivatives' / 'corrected', masks)
    out = tmp_path / 'model'
    command = ['train', '--dataset', str(dataset), '-o', str(out), '--steps', '40']
    assert main(command) == 1
    assert main([*command, '--init', 'human-t1w']) == 0

    (row,) = csv.DictReader((out / 'held_out.tsv').read_text().splitlines(), delimiter='\t')
    assert row['scan'] == 'sub-b_T1w.nii'
    assert float(row['dice_after']) > float(row['dice_before']) + 0.01
    assert 'did not train on' in capsys.readouterr().out
    assert read_spec(out).training.corrected_scans == 1
