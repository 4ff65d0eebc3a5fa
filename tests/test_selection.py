"""Which scans a run takes, and what it calls their outputs."""

import errno
import json
import os
import re
from pathlib import Path

import pytest

from bids_unet import BidsUnetError
from bids_unet.cli._main import main
from bids_unet.dataset._naming import name_scan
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
        ({'acquisition': '^FA', 'regex_search': True}, [2]),
        ({'subject': '1$', 'run': [2, None], 'regex_search': True}, [1, 2]),
        ({'session': 'a', 'regex_search': False, 'scope': 'raw', 'desc': None}, [0, 1, 3]),
        ({'extension': 'nii', 'run': '<Query.OPTIONAL: 3>'}, [2]),
        ({'run': [1, None], 'datatype': 'anat', 'suffix': 'T1w'}, [0, 2, 3]),
    ],
)
def test_filters(dataset, tmp_path, query, expected):
    path = tmp_path / 'filters.json'
    path.write_text(json.dumps({'t1w': query, 'bold': {'task': 'rest'}}), 'utf-16')
    assert selected(dataset, filter_file=path) == expected


@pytest.mark.parametrize(
    'text',
    [
        '{',
        '[]',
        '{"anat": {}}',
        '{"t1w": {"sesion": "a"}}',
        '{"t1w": {"run": "x"}}',
        '{"t1w": {"acq": "(", "regex_search": true}}',
    ],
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


def write_filters(folder, content):
    (folder / 'filters.json').write_text(json.dumps(content))
    return folder / 'filters.json'


def names_of(plan):
    return [job.scan.path.name for job in plan.jobs]


@pytest.mark.parametrize('one', [1, '1', '01', '001', 1.0, [1, 7]])
@pytest.mark.parametrize(('entity', 'suffix'), [('echo', 'T1w'), ('chunk', 'T2w'), ('flip', 'VFA')])
def test_indices_are_numbers(tmp_path, entity, suffix, one):
    names = [f'sub-1_{entity}-{index}_{suffix}.nii' for index in ('01', '10')]
    dataset = write_dataset(tmp_path, [f'sub-1/anat/{name}' for name in names])
    path = write_filters(tmp_path, {suffix: {entity: one}})
    plan = plan_run(dataset, Selection(filter_file=path, contrasts=[suffix.lower()]))
    assert (names_of(plan), plan.warnings, plan.failures) == (names[:1], [], [])


def test_a_query_that_matches_nothing_gets_a_warning(tmp_path):
    dataset = write_dataset(tmp_path, ['sub-1/anat/sub-1_T1w.nii', 'sub-1/anat/sub-1_T2w.nii'])
    usual = {'flair': {'datatype': 'anat', 'suffix': 'FLAIR'}, 'bold': {'task': 'rest'}}
    path = write_filters(tmp_path, usual | {'t1w': {'acq': 'x'}, 'pdw': {'run': 1}})
    plan = plan_run(dataset, Selection(filter_file=path))
    assert names_of(plan) == ['sub-1_T2w.nii']
    assert [re.search(r'(\w+) query matches no', text)[1] for text in plan.warnings] == [
        't1w',
        'pdw',
    ]


@pytest.mark.parametrize('above', ['pet', 'dwi', 'motion', 'sub-9/ses-b', 'x_run-2', '.old/code'])
def test_the_folders_above_a_dataset_mean_nothing(tmp_path, above):
    dataset = write_dataset(tmp_path / above / 'bids', SCANS + NOT_SCANS)
    assert selected(dataset) == [0, 1, 2, 3]
    query = {'run': 1, 'session': 'a', 'subject': '01'}
    assert selected(dataset, filter_file=write_filters(tmp_path, {'t1w': query})) == [0]


def test_what_bidsignore_lists_is_left_out_and_named(dataset):
    ignored = [
        'sub-01/ses-a/anat/sub-01_ses-a_bad-1_T1w.nii.gz',
        'sub-01/ses-a/anat/sub-01_ses-a_run-1_T1w.nii',
        'sub-01/ses-a/anat/old/sub-01_ses-a_T1w.nii',
        'sub-phantom/anat/sub-phantom_T1w.nii',
        'sub-02/anat/sub-02_bad-2_T1w.nii',
    ]
    write_dataset(dataset, ignored)
    patterns = '# Ours\n*_bad-*\n*.nii \n!*fast*\nold/\n/sub-phantom\n'
    (dataset / '.bidsignore').write_text(patterns, 'utf-8-sig', newline='\r\n')
    assert selected(dataset) == [0, 1, 2, 3]
    (warning,) = plan_run(dataset, Selection()).warnings
    assert all(Path(name).name in warning for name in ignored)


def test_an_empty_room_lacks_nothing(dataset, tmp_path):
    write_dataset(dataset, ['sub-emptyroom/ses-1/meg/sub-emptyroom_ses-1_task-noise_meg.fif'])
    assert selected(dataset) == [0, 1, 2, 3]
    command = [dataset, tmp_path / 'out', 'participant', '--participant-label', 'emptyroom']
    assert main(list(map(str, command))) == 0


@pytest.mark.parametrize(
    ('folder', 'sessions', 'expected', 'fails'),
    [
        ('sub-010', [], 3, True),
        ('sub-01/ses-a', [], 2, True),
        ('sub-01/ses-b/anat', [], 3, True),
        ('sub-01/ses-b', ['ses-a'], 3, False),
        ('sub-01/ses-a/func', [], 4, False),
    ],
)
def test_an_unreadable_folder_fails_only_itself(
    dataset, monkeypatch, folder, sessions, expected, fails
):
    def refuse(path, scandir=os.scandir):  # as no permission stops root
        if Path(path) == dataset / folder:
            raise PermissionError(errno.EACCES, 'Permission denied', path)
        return scandir(path)

    (dataset / folder).mkdir(exist_ok=True)
    monkeypatch.setattr(os, 'scandir', refuse)
    plan = plan_run(dataset, Selection(sessions=sessions))
    assert len(plan.jobs) == expected
    causes = [failure.message.partition(' (')[0] for failure in plan.failures]
    assert causes == [f'{dataset / folder}: cannot be read'] * fails


def test_links_that_lead_nowhere_or_in_a_circle(dataset):
    (dataset / 'sub-gone').symlink_to('nowhere')
    (dataset / 'sub-01/ses-a/anat/back').symlink_to(dataset / 'sub-01')
    plan = plan_run(dataset, Selection())
    assert len(plan.jobs) == len(SCANS)
    assert ['sub-gone: cannot be read' in failure.message for failure in plan.failures] == [True]


def test_a_dataset_of_other_contrasts_is_told_how_to_select_them(tmp_path):
    names = ['anat/sub-1_flip-1_VFA.nii', 'anat/sub-1_T1map.nii', 'func/sub-1_task-a_bold.nii']
    dataset = write_dataset(tmp_path, [f'sub-1/{name}' for name in names])
    (failure,) = plan_run(dataset, Selection()).failures
    assert failure.message.endswith('with --contrast bold VFA T1map.')
    assert len(plan_run(dataset, Selection(contrasts=['bold', 'vfa', 'T1map'])).jobs) == 3
