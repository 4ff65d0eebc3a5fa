"""Training from TemplateFlow, from a user's own image, and from corrected scans."""

import csv
import json
import re
from concurrent.futures import ThreadPoolExecutor

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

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
    assert 'Turned' in (model / 'check.html').read_text()
    spec = read_spec(model)
    assert (spec.species, spec.training.labelled_by) == ('pongo abelii', ['human-t1w'])
    # A second training would have taken another number of steps in its time.
    sidecars = [json.loads(path.read_text()) for path in out.glob('sub-*/anat/sub-?_dseg.json')]
    assert sidecars[0]['ModelSHA256'] == sidecars[1]['ModelSHA256']
    white = voxels(out / 'sub-a/anat/sub-a_dseg.nii.gz') == 2
    assert dice(white, voxels(labelled / 'tissues.nii.gz') == 2) > 0.8


def test_a_brain_only_template_gives_a_checked_model_that_outlives_a_bad_scan(
    labelled, tmp_path, capsys
):
    bad, model = tmp_path / '<b>cut_T1w.nii', tmp_path / 'model'
    bad.write_text('not an image')
    files = ('--template', labelled / 'brain_T1w.nii.gz', '--labels', labelled / 'tissue5.nii.gz')
    options = ('--species', 'human', '--orientation', 'header', '--steps', 10, '-o', model)
    scans = ('--check-scans', bad, labelled / 'head_T1w.nii.gz')
    assert main(['train', *map(str, files + options + scans)]) == 1
    out, err = capsys.readouterr()
    assert '4 deep: deep nuclei' in out
    for view in ('As it is', 'Turned', 'Shaded', 'Painted as T2w'):
        assert float(re.search(rf'{view}: +Mask ([\d.]+)', out)[1]) > 0.9
    ml = float(
        re.search(r'head_T1w.nii.gz: \w+, with a brain of (\S+) ml', out)[1].replace(',', '')
    )
    assert ml == pytest.approx(voxels(labelled / 'mask.nii.gz').sum() * 0.008, rel=0.1)
    assert 'The model itself is saved' in err
    assert read_spec(model).contrasts == ['T1w', 'T2w']
    page = (model / 'check.html').read_text()
    assert '&lt;b&gt;cut_T1w.nii' in page
    assert page.count('src="data:image/webp') == page.count('src=') == 6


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
