"""The shipped models on real scans, measured by the benchmarks' scorer."""

import json
from pathlib import Path
from statistics import median

import pytest

import bids_unet
from helpers import dice, real_dataset, run_cli, voxels
from scoring import score_dataset


@pytest.fixture
def score(data, tmp_path):
    def segment_and_score(name, *options, subjects=()):
        """Score the subjects, or else the whole dataset, of which none may be absent."""
        dataset, out = real_dataset(data, name, subjects), tmp_path / name
        options += ('--participant-label', *subjects) if subjects else ()
        process = run_cli(dataset, out, 'participant', *options)
        assert process.returncode == 0, process.stderr
        rows = score_dataset(dataset, out)
        rows = {subject: row for subject, row in rows.items() if (out / subject).exists()}
        check_verdicts(rows, out)
        return rows

    return segment_and_score


def check_verdicts(rows, out):
    def is_flagged(subject):
        sidecar = out / subject / 'anat' / f'{subject}_desc-brain_mask.json'
        return json.loads(sidecar.read_text())['Verdict'] != 'pass'

    assert all(is_flagged(subject) for subject, row in rows.items() if row['mask'] < 0.85)
    assert sum(is_flagged(s) for s, row in rows.items() if row['ok']) <= 0.05 * count_ok(rows)


def median_of(rows, column):
    return median(row[column] for row in rows.values())


def count_ok(rows):
    return sum(row['ok'] for row in rows.values())


def test_human_masks(score):
    rows = score('human-t1', '--mask-only')
    assert len(rows) == 13
    assert median_of(rows, 'mask') >= 0.968
    assert count_ok(rows) == 13


def test_a_human_and_a_macaque_mask_that_anyone_can_fetch(score):
    for name, subject in (('human-t1', 'sub-robex'), ('primates', 'sub-nind')):
        assert score(name, '--mask-only', subjects=[subject])[subject]['ok']


def test_human_tissues_and_regions(score):
    rows = score('human-labelled')
    assert len(rows) == 4
    floors = {'gm': 0.91, 'wm': 0.935, 'cerebellum': 0.92, 'deep': 0.88}
    # Left and right are scored apart, so a swap would give 0.
    floors |= {'thalamus': 0.89, 'caudate': 0.87, 'putamen': 0.88, 'pallidum': 0.83}
    floors |= {'hippocampus': 0.8, 'amygdala': 0.62, 'ventricle': 0.86}
    assert [name for name, floor in floors.items() if median_of(rows, name) < floor] == []


def test_clinical_masks(score):
    rows = score('human-clinical', '--mask-only')
    assert len(rows) == 6
    assert median_of(rows, 'mask') >= 0.96
    assert min(row['mask'] for row in rows.values()) >= 0.945
    assert count_ok(rows) >= 5


def test_primates(score):
    rows = score('primates')
    assert median_of(rows, 'mask') >= 0.96
    assert count_ok(rows) == 4
    assert min(rows['sub-brainana']['gm'], rows['sub-brainana']['wm']) >= 0.87
    assert rows['sub-brainana']['cerebellum'] >= 0.85


def test_rodent_masks(score):
    floors = {'sub-sherm1': 0.95, 'sub-sammba': 0.84, 'sub-emory': 0.9, 'sub-jax2': 0.97}
    floors['sub-glioma'] = 0.965
    rows = score('rodents', '--mask-only', subjects=floors)
    assert [name for name, floor in floors.items() if rows[name]['mask'] < floor] == []


def test_rat_epi_masks(score):
    rows = score(
        'rat-epi', '--mask-only', subjects=['sub-epi01', 'sub-epi03', 'sub-epi06', 'sub-epi08']
    )
    assert min(row['mask'] for row in rows.values()) >= 0.945


def test_mouse_tissues(score):
    rows = score('mouse-labelled')
    assert median_of(rows, 'gm') >= 0.92
    assert median_of(rows, 'deep') >= 0.83
    assert median_of(rows, 'cerebellum') >= 0.80


def test_a_tumour_is_outlined_and_stays_in_the_mask(data, tmp_path):
    dataset, folder = data / 'bids/human-clinical', 'sub-tumourt1w/anat/sub-tumourt1w'
    options = ('--participant-label', 'tumourt1w', '--lesion-mask')
    assert run_cli(dataset, tmp_path, 'participant', *options).returncode == 0
    reference = voxels(dataset / f'derivatives/reference/{folder}_desc-lesion_mask.nii.gz') > 0
    assert dice(voxels(tmp_path / f'{folder}_desc-lesion_mask.nii.gz'), reference) >= 0.7
    assert voxels(tmp_path / f'{folder}_desc-brain_mask.nii.gz')[reference].mean() >= 0.93
    assert 'Lesion mask' in (tmp_path / 'sub-tumourt1w.html').read_text()


def test_the_chimpanzee_model_fits_its_own_template(data):
    """No independent scan exists, so this only shows that the model is whole."""
    stem = data / 'templateflow/tpl-ChimpYerkes29' / 'tpl-ChimpYerkes29_res-1'
    result = bids_unet.segment(f'{stem}_desc-brain_T1w.nii.gz', species='chimpanzee')
    labels = voxels(Path(f'{stem}_seg-wmparc_dseg.nii.gz'))
    assert result.warnings == ()
    for code in (10, 49, 12, 51):
        assert dice(voxels(result.regions) == code, labels == code) >= 0.8
