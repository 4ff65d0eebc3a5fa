"""Which scans a run takes, and what it calls their outputs."""

import json

import pytest

from bids_unet import BidsUnetError
from bids_unet.dataset._naming import name_scan
from bids_unet.dataset._participants_tsv import read_species
from bids_unet.dataset._plan import Selection, plan_run
from helpers import write_dataset

SCANS = [
    'sub-01/ses-a/anat/sub-01_ses-a_run-1_T1w.nii.gz',
    'sub-01/ses-a/anat/sub-01_ses-a_run-2_T1w.nii.gz',
    'sub-01/ses-b/anat/sub-01_ses-b_acq-fast_T1w.nii',
    'sub-010/ses-a/anat/sub-010_ses-a_part-mag_T1w.nii.gz',
]
NOT_SCANS = [
    'sub-010/ses-a/anat/sub-010_ses-a_part-phase_T1w.nii.gz',
    'sub-01/ses-a/anat/._sub-01_ses-a_run-1_T1w.nii.gz',
    'derivatives/other/sub-01/anat/sub-01_desc-preproc_T1w.nii.gz',
    'sourcedata/sub-01/anat/sub-01_T1w.nii.gz',
]


@pytest.fixture
def dataset(tmp_path):
    return write_dataset(tmp_path / 'bids', SCANS + NOT_SCANS)


def selected(dataset, **selection):
    plan = plan_run(dataset, Selection(**selection))
    assert plan.failures == []
    return [SCANS.index(job.scan.relative.as_posix()) for job in plan.jobs]


def test_sessions_runs_and_acquisitions_are_all_taken(dataset):
    assert selected(dataset) == [0, 1, 2, 3]
    assert selected(dataset, subjects=['sub-01']) == [0, 1, 2]
    assert selected(dataset, sessions=['ses-a']) == [0, 1, 3]
    assert selected(dataset, sessions=['ses-b']) == [2]


@pytest.mark.parametrize(
    ('query', 'expected'),
    [
        ({'run': 2}, [1]),
        ({'run': '02'}, [1]),
        ({'acquisition': None}, [0, 1, 3]),
        ({'acquisition': '*'}, [2]),
        ({' Session ': 'ses-b'}, [2]),
        ({'run': [1, None], 'datatype': 'anat', 'suffix': 'T1w'}, [0, 2, 3]),
    ],
)
def test_filters(dataset, tmp_path, query, expected):
    path = tmp_path / 'filters.json'
    path.write_text(json.dumps({'t1w': query, 'bold': {'task': 'rest'}}), 'utf-16')
    assert selected(dataset, filter_file=path) == expected


@pytest.mark.parametrize(
    'text', ['{', '[]', '{"anat": {}}', '{"t1w": {"sesion": "a"}}', '{"t1w": {"run": "x"}}']
)
def test_a_bad_filter_is_never_ignored(dataset, tmp_path, text):
    (tmp_path / 'filters.json').write_text(text)
    with pytest.raises(BidsUnetError, match=r'filters\.json'):
        plan_run(dataset, Selection(filter_file=tmp_path / 'filters.json'))


def test_an_unknown_session_fails(dataset):
    plan = plan_run(dataset, Selection(sessions=['ses-a', 'ses-z']))
    assert len(plan.jobs) == 3
    assert ['ses-z' in failure.message for failure in plan.failures] == [True]


def test_validation_can_be_skipped(tmp_path):
    dataset = write_dataset(tmp_path, ['sub-1/anat/sub-1_foo-bar_T1w.nii'])
    assert 'not a valid BIDS name' in plan_run(dataset, Selection()).failures[0].message
    (dataset / 'dataset_description.json').unlink()
    with pytest.raises(BidsUnetError, match='dataset_description'):
        plan_run(dataset, Selection())
    (job,) = plan_run(dataset, Selection(validate=False)).jobs
    assert job.scan.prefix == 'sub-1_acq-foobar'


def test_contrasts_of_one_session_get_different_names(tmp_path):
    names = {
        'sub-1_T1w.nii.gz': 'sub-1',
        'sub-1_T2w.nii.gz': 'sub-1_acq-T2w',
        'sub-1_acq-hi_run-1_T2w.nii.gz': 'sub-1_acq-hi_run-1',
        'sub-1_acq-hi_run-1_FLAIR.nii': 'sub-1_acq-hiFLAIR_run-1',
    }
    dataset = write_dataset(tmp_path, [f'sub-1/anat/{name}' for name in names])
    assert {n: name_scan(dataset / 'sub-1/anat' / n, dataset).prefix for n in names} == names


def test_scans_that_would_share_a_name_fail(tmp_path):
    dataset = write_dataset(tmp_path, ['sub-1/anat/sub-1_T1w.nii', 'sub-1/anat/sub-1_T1w.nii.gz'])
    plan = plan_run(dataset, Selection())
    assert plan.jobs == []
    assert ['same names' in failure.message for failure in plan.failures] == [True, True]


def test_another_species_never_gets_the_human_model(dataset):
    (dataset / 'participants.tsv').write_text('participant_id\tspecies\nsub-010\tOvis aries\n')
    plan = plan_run(dataset, Selection())
    assert {job.scan.subject for job in plan.jobs} == {'sub-01'}
    assert 'ovis aries' in plan.failures[0].message


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16'])
def test_participants_as_spreadsheets_save_them(tmp_path, encoding):
    text = 'Participant_ID\t Species \r\n\r\nsub-A \tMus Musculus\r\nb\trat\r\nsub-c\tn/a\r\n\t\r\n'
    (tmp_path / 'participants.tsv').write_bytes(text.encode(encoding))
    species = read_species(tmp_path / 'participants.tsv')
    assert species == {'sub-a': 'mus musculus', 'sub-b': 'rattus norvegicus'}


@pytest.mark.parametrize(
    'text',
    [
        'participant_id,species\nsub-1,rat',
        'Title\nparticipant_id\tspecies\n1\trat',
        'participant_id\tspecies\n1\trat\n1\tmouse',
    ],
)
def test_an_ambiguous_table_is_refused(tmp_path, text):
    (tmp_path / 'participants.tsv').write_text(text)
    with pytest.raises(BidsUnetError, match=r'participants\.tsv'):
        read_species(tmp_path / 'participants.tsv')
