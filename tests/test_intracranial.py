"""The mask of the inside of the skull: who gets one, and how good it is."""

import json
from statistics import median

import nibabel as nb
import numpy as np
import pytest

import bids_unet
from bids_unet.training.recipe._toml import read_recipe, shipped_recipes
from bids_unet.training.sources._cavity import cranial_cavity
from helpers import real_dataset, real_scan, run_cli, table, validator_errors, voxels
from scoring import intracranial_scores

SUBJECTS = ('sub-ixi012', 'sub-ixi013', 'sub-old01', 'sub-old02')


@pytest.fixture(scope='module')
def run(data, tmp_path_factory):
    dataset, out = real_dataset(data, 'human-t1', SUBJECTS), tmp_path_factory.mktemp('out')
    for level in ('participant', 'group'):
        assert run_cli(dataset, out, level, '--participant-label', *SUBJECTS).returncode == 0
    return dataset, out


def test_it_agrees_with_the_references(run):
    rows = {}
    for subject in SUBJECTS:
        name = f'{subject}/anat/{subject}_desc-intracranial_mask.nii.gz'
        true, found = (
            voxels(root / name) > 0 for root in (run[0] / 'derivatives/reference', run[1])
        )
        rows[subject] = intracranial_scores(found, true)
    assert median(row['icv'] for row in rows.values()) >= 0.97
    # The references leave out the venous sinuses and basal cisterns, which are wide in old age.
    for subject, row in rows.items():
        assert row['icv_err'] <= (5 if 'old' in subject else 2.5)


def test_it_holds_the_brain_and_reaches_every_table_and_page(run):
    _, out = run
    stem = out / 'sub-old02/anat/sub-old02'
    brain, cavity = (
        voxels(stem.with_name(f'{stem.name}_desc-{name}_mask.nii.gz')) > 0
        for name in ('brain', 'intracranial')
    )
    assert cavity[brain].all()
    assert cavity.sum() > 1.03 * brain.sum()  # an elderly brain has shrunk from its skull
    row = table(stem.with_name(f'{stem.name}_desc-volumes_morph.tsv'))[-1]
    assert row['segmentation'] == 'intracranial'
    assert float(row['volume_mm3']) == pytest.approx(8 * cavity.sum(), rel=1e-3)
    (scan,) = (one for one in table(out / 'group.tsv') if one['scan'] == 'sub-old02')
    assert float(scan['intracranial_intracranial_mm3']) == pytest.approx(float(row['volume_mm3']))
    assert 'Intracranial mask' in (out / 'sub-old02.html').read_text()
    assert validator_errors(out) == []


def test_a_stripped_scan_gets_none_and_is_told_why(finished_run):
    folder = finished_run.out / 'sub-good/ses-1/anat'
    assert not list(folder.glob('*intracranial*'))
    sidecar = json.loads(next(folder.glob('*desc-brain_mask.json')).read_text())
    assert sidecar['Verdict'] == 'pass'
    for text in (sidecar['Omissions'][0], finished_run.stdout):
        assert 'no head round the brain' in text


@pytest.mark.parametrize('is_padded', [False, True])
def test_a_cut_head_gets_none(data, is_padded):
    image = nb.as_closest_canonical(nb.load(real_scan(data, 'human-t1', 'ixi013')))
    values = image.get_fdata(dtype=np.float32)
    top = np.flatnonzero((values > 0.2 * values.max()).any((0, 1)))[-1] - 22
    values[..., top:] = 0
    result = bids_unet.segment(
        nb.Nifti1Image(values if is_padded else values[..., :top], image.affine)
    )
    assert result.intracranial is None
    assert 'leaves out about' in result.omissions[0]


def test_its_model_cannot_be_given_for_the_brain(brain):
    with pytest.raises(bids_unet.BidsUnetError, match='outlines the skull'):
        bids_unet.segment(brain, model='human-intracranial')


def test_a_label_map_s_cavity_leaves_out_the_spinal_canal_and_the_nerves():
    recipe = read_recipe(shipped_recipes()['human-intracranial'])
    x, y, z = np.indices((80, 80, 80)) - 40
    radius = np.sqrt(x**2 + y**2 + z**2)
    canal, nerve = (np.hypot(x, y) < 7) & (z < 0), (np.hypot(y, z) < 1.5) & (x > 0)
    head = np.uint8(recipe.material_names.index('outer_csf')) * ((radius < 26) | canal | nerve)
    cavity = cranial_cavity(head, radius < 22, np.ones(3), recipe)
    assert cavity[(radius < 24.5) & (z > -19)].all()
    assert not cavity[radius > 31].any()
