"""Infants get a mask alone, by their stated age or by the image."""

import json

import pytest

import bids_unet
from bids_unet.inference.qc._infants import assess_infancy
from bids_unet.models._catalogue import find_model, read_spec
from helpers import run_cli, write_dataset

ADULT_T1W, FLAT, ADULT_T2W = ({'GM': gray, 'WM': 1} for gray in (0.7, 0.95, 1.35))


@pytest.mark.parametrize(
    ('brain_ml', 'levels', 'contrast', 'age', 'expected'),
    [
        (1400, ADULT_T1W, 'T1w', 0.5, 'infant'),
        (450, FLAT, 'T2w', None, 'infant'),
        (450, ADULT_T2W, 'T1w', None, 'infant'),  # a newborn's T1w has that contrast
        (800, ADULT_T1W, 'T1w', None, 'infant'),
        (950, FLAT, 'FLAIR', None, 'infant'),
        (800, FLAT, 'T1w', 6, 'infant'),  # months, where years were due
        (1080, FLAT, 'T1w', None, 'doubt'),
        (1080, FLAT, 'T1w', 80, 'adult'),
        (1080, ADULT_T1W, 'T1w', None, 'adult'),
        (1400, FLAT, 'T1w', None, 'adult'),  # a spin echo
        (800, ADULT_T1W, 'T1w', 30, 'adult'),  # microcephaly
        (380, ADULT_T1W, 'T1w', None, 'adult'),  # a chimpanzee, which the verdict names
    ],
)
def test_size_contrast_and_age_decide(brain_ml, levels, contrast, age, expected):
    reason, doubt = assess_infancy(
        read_spec(find_model('human-t1w')), brain_ml, levels, contrast, age
    )
    assert ('infant' if reason else 'doubt' if doubt else 'adult') == expected


def test_models_of_animals_and_of_children_keep_their_tissues():
    child = read_spec(find_model('human-t1w')).model_copy(update={'brain_volume_ml': (400, 1000)})
    for spec in (child, read_spec(find_model('macaque'))):
        assert not any(assess_infancy(spec, 700, FLAT, 'T1w', 0.5))


@pytest.mark.parametrize('name', ['month00_T2w', 'month06_T1w'])
def test_a_real_infant_gets_a_mask_that_passes(data, name):
    result = bids_unet.segment(data / 'hard' / 'human' / f'{name}.nii.gz')
    assert (result.verdict, result.has_tissues) == ('pass', False)
    assert "like an infant's" in result.warnings[0]
    with pytest.raises(bids_unet.BidsUnetError, match='infant'):
        result.tissues  # noqa: B018


def test_the_age_in_participants_tsv_is_used(brain, tmp_path):
    dataset = write_dataset(tmp_path / 'bids', {'sub-a/anat/sub-a_T1w.nii.gz': brain})
    (dataset / 'participants.tsv').write_text('participant_id\tage\nsub-a\t0.5\n')
    process = run_cli(dataset, tmp_path / 'out', 'participant')
    assert process.returncode == 0
    folder = tmp_path / 'out/sub-a/anat'
    assert not list(folder.glob('*seg.nii.gz'))
    sidecar = json.loads((folder / 'sub-a_desc-brain_mask.json').read_text())
    assert sidecar['Verdict'] == 'pass'
    assert '0.5 years' in sidecar['Warnings'][0]
    assert '0.5 years' in process.stderr
