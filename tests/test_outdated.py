"""Results that outlive their scans, and scans that lack a result."""

import json
import shutil

import numpy as np
import pytest

from bids_unet.reports._record import read_record
from helpers import ROOT, run_here, table, write_dataset
from studies import write_derivative, write_study


@pytest.fixture
def study(tmp_path, capsys):
    def run(*arguments):
        return run_here(capsys, run.dataset, run.out, *arguments)

    def group(*options):
        run.process = run('group', *options)
        assert run.process.returncode == 0, run.process.stderr
        return [row['scan'] for row in table(run.out / 'group.tsv')]

    run.dataset, run.out = write_study(tmp_path)
    run.group = group
    return run


def add_result(study, prefix, source):
    record = read_record(study.out / 'sub-01/figures/sub-01_report.json')
    record.source = source
    record.save(study.out / prefix[:6] / 'figures' / f'{prefix}_report.json')


def move_into_a_session(study):
    (study.dataset / 'sub-02/anat/sub-02_T1w.nii.gz').unlink()
    write_dataset(study.dataset, ['sub-02/ses-1/anat/sub-02_ses-1_T1w.nii.gz'])
    add_result(study, 'sub-02_ses-1', 'sub-02_ses-1_T1w.nii.gz')


def test_a_moved_scan_counts_once_and_a_deleted_one_not_at_all(study):
    move_into_a_session(study)
    shutil.rmtree(study.dataset / 'sub-03')
    (study.dataset / '.bidsignore').write_text('sub-04_*')
    before = set(study.out.rglob('*'))
    assert study.group()[:3] == ['sub-01', 'sub-02_ses-1', 'sub-05']
    for number in (2, 3, 4):
        assert f'sub-0{number}_T1w.nii.gz. Their files are kept' in study.process.stderr
    assert 'No results' not in study.process.stderr
    assert set(study.out.rglob('*')) > before


def test_a_scan_that_is_compressed_or_not_fetched_is_still_there(study):
    scan = study.dataset / 'sub-01/anat/sub-01_T1w.nii.gz'
    scan.rename(scan.with_suffix(''))
    (study.dataset / 'sub-02/anat/sub-02_T1w.nii.gz').unlink()
    (study.dataset / 'sub-02/anat/sub-02_T1w.nii.gz').symlink_to('annex')
    shutil.rmtree(study.dataset / 'sub-03/anat')
    (study.dataset / '.gitmodules').touch()
    assert len(study.group()) == 10
    assert study.process.stderr == ''


def test_a_scan_whose_outputs_changed_their_names_counts_once(study):
    write_dataset(study.dataset, ['sub-01/anat/sub-01_T2w.nii'])
    add_result(study, 'sub-01_acq-T2w', 'sub-01_T2w.nii')
    (study.dataset / 'sub-01/anat/sub-01_T1w.nii.gz').unlink()
    assert study.group('--participant-label', '01') == ['sub-01_acq-T2w']
    add_result(study, 'sub-01', 'sub-01_T2w.nii')
    assert study.group('--participant-label', '01') == ['sub-01']


def test_a_report_leaves_a_scan_out_until_it_is_back(study):
    move_into_a_session(study)
    assert 'sub-02: left out' in study('participant', '--reports-only').stderr
    page = (study.out / 'sub-02.html').read_text()
    assert (page.count('Verdict: '), page.count('Left out')) == (1, 1)
    write_dataset(study.dataset, ['sub-02/anat/sub-02_T1w.nii.gz'])
    assert study('participant', '--reports-only').stderr == ''
    assert (study.out / 'sub-02.html').read_text().count('Verdict: ') == 2


@pytest.mark.parametrize('stand_in', ['nowhere', 'empty', 'out'])
def test_the_group_level_works_without_the_dataset(study, tmp_path, stand_in):
    add_result(study, 'sub-02_ses-1', 'sub-02_ses-1_T1w.nii.gz')
    shutil.copy(
        ROOT / 'tests/formats/outdated-1.tsv', study.out / 'sub-02/figures/sub-02_outdated.tsv'
    )
    description = (study.out / 'dataset_description.json').read_text()
    (tmp_path / 'empty').mkdir()
    study.dataset = tmp_path / stand_in
    scans = study.group()
    assert (len(scans), scans[1]) == (10, 'sub-02_ses-1')
    assert 'not compared with the dataset' in study.process.stderr
    assert (study.out / 'dataset_description.json').read_text() == description


def test_the_group_level_names_a_missing_session(study):
    move_into_a_session(study)
    names = ['ses-2/anat/sub-02_ses-2_T1w.nii', 'ses-3/func/sub-02_ses-3_task-a_bold.nii']
    write_dataset(study.dataset, [*(f'sub-02/{name}' for name in names), 'sub-emptyroom/meg/a.fif'])
    study.group()
    missing = [line for line in study.process.stderr.splitlines() if 'No results' in line]
    assert missing == ['warning: No results for 1 session: sub-02/ses-2']


def test_the_group_level_selects_as_the_participant_level_does(study, tmp_path):
    move_into_a_session(study)
    assert study.group('--session-label', '1') == ['sub-02_ses-1']
    (tmp_path / 'filter.json').write_text(
        json.dumps({'t1w': {'session': None, 'datatype': 'anat'}})
    )
    assert len(study.group('--bids-filter-file', tmp_path / 'filter.json')) == 9
    assert 'excludes them: sub-02_ses-1_T1w.nii.gz' in study.process.stderr
    assert 'No results' not in study.process.stderr


@pytest.mark.parametrize('dataset', ['there', 'gone', 'another'])
def test_evaluate_leaves_out_what_the_group_level_does(study, tmp_path, capsys, dataset):
    labels, reference = np.pad(np.ones((4, 4, 4), np.uint8), 2), tmp_path / 'reference'
    for subject in ('sub-01', 'sub-02', 'sub-03'):
        write_derivative(reference, f'{subject}_dseg', labels, np.eye(4))
        write_derivative(study.out, f'{subject}_dseg', np.roll(labels, 2, 0), np.eye(4))
    move_into_a_session(study)
    write_derivative(study.out, 'sub-02_ses-1_dseg', labels, np.eye(4))
    shutil.rmtree(study.dataset / 'sub-03')
    if dataset != 'there':
        study('participant', '--reports-only')
        shutil.rmtree(study.dataset)
    if dataset == 'another':
        write_dataset(study.dataset, ['sub-x/anat/sub-x_T1w.nii'])
    process = run_here(capsys, 'evaluate', reference, study.out, '-o', tmp_path / 'scores')
    assert process.returncode == 0
    scores = {row['scan']: float(row['dice']) for row in table(tmp_path / 'scores/metrics.tsv')}
    assert scores == {'sub-01': 0.5, 'sub-02': 1}
    assert all(f'{study.out}: sub-0{n}: left out' in process.stderr for n in (2, 3))
