"""The BIDS-App, run as users run it."""

import json
import re
import shutil
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from bids_unet.cli._main import main
from helpers import errors_of, run_cli, table, validator_errors, voxels, write_dataset

PREFIX = 'sub-good/ses-1/anat/sub-good_ses-1_acq-fast_run-01'
IMAGES = (
    *('desc-brain_mask', 'dseg', 'desc-tissue5_dseg', 'desc-tissue5_probseg', 'desc-regions_dseg'),
    *('label-GM_probseg', 'label-WM_probseg', 'label-CSF_probseg', 'desc-brain_T1w'),
)


def output(run, ending):
    return run.out / f'{PREFIX}_{ending}'


@pytest.mark.parametrize('ending', IMAGES)
def test_each_image_is_on_the_scans_grid_with_a_sidecar(finished_run, ending):
    source = nb.load(finished_run.dataset / f'{PREFIX}_T1w.nii.gz')
    image = nb.load(output(finished_run, f'{ending}.nii.gz'))
    assert image.shape[:3] == source.shape
    for field in ('qform_code', 'sform_code', 'srow_x', 'srow_y', 'srow_z', 'quatern_b'):
        np.testing.assert_array_equal(image.header[field], source.header[field])
    sidecar = json.loads(output(finished_run, f'{ending}.json').read_text())
    assert sidecar['Sources'] == [f'bids:raw:{PREFIX}_T1w.nii.gz']
    assert (sidecar['ModelName'], sidecar['Verdict']) == ('human-t1w', 'pass')
    assert re.fullmatch('[0-9a-f]{64}', sidecar['ModelSHA256'])


def test_the_images_agree_with_one_another(finished_run):
    images = {ending: voxels(output(finished_run, f'{ending}.nii.gz')) for ending in IMAGES}
    mask = images['desc-brain_mask']
    maps = np.stack([images[f'label-{name}_probseg'] for name in ('GM', 'WM', 'CSF')])
    np.testing.assert_allclose(maps.sum(0), mask, atol=1e-5)
    np.testing.assert_allclose(images['desc-tissue5_probseg'].sum(-1), mask, atol=1e-5)
    np.testing.assert_array_equal(images['dseg'], (maps.argmax(0) + 1) * mask)
    three_of_five = np.array([0, 2, 1, 1, 1, 3])
    np.testing.assert_array_equal(three_of_five[images['desc-tissue5_dseg']], images['dseg'])
    source = voxels(finished_run.dataset / f'{PREFIX}_T1w.nii.gz')
    np.testing.assert_array_equal(images['desc-brain_T1w'], source * mask)


@pytest.mark.parametrize(
    ('segmentation', 'ending'),
    [('tissues', 'dseg'), ('tissue5', 'desc-tissue5_dseg'), ('regions', 'desc-regions_dseg')],
)
def test_the_tables_name_and_measure_every_label(finished_run, segmentation, ending):
    labels = voxels(output(finished_run, f'{ending}.nii.gz'))
    listed = [int(row['index']) for row in table(output(finished_run, f'{ending}.tsv'))]
    assert set(np.unique(labels)) <= {0, *listed}
    rows = table(output(finished_run, 'desc-volumes_morph.tsv'))
    volumes = {
        int(row['index']): float(row['volume_mm3'])
        for row in rows
        if row['segmentation'] == segmentation
    }
    assert volumes == pytest.approx({code: 8 * (labels == code).sum() for code in listed})


def test_the_validator_finds_no_error(finished_run):
    assert validator_errors(finished_run.out) == []


@pytest.mark.parametrize(
    ('name', 'cause'),
    [
        ('sub-blank_T1w.nii.gz', 'is blank'),
        ('sub-cut_T1w.nii.gz', 'is truncated'),
        ('sub-empty', 'has no T1w'),
        ('sub-ghost', 'has no sub-ghost'),
    ],
)
def test_each_bad_subject_gets_one_message(finished_run, name, cause):
    (message,) = [line for line in errors_of(finished_run) if name in line.split('. ')[0]]
    assert cause in message


def test_the_summary_counts_and_the_exit_fails(finished_run):
    assert finished_run.returncode == 1
    assert '2 written, 1 flagged, 4 failed' in finished_run.stdout
    assert 'Verdicts: 1 pass, 1 review, 0 fail' in finished_run.stdout
    assert '4/4' in finished_run.stderr
    assert 'nipype' not in finished_run.stdout
    assert not (finished_run.out / 'sub-cut' / 'anat').exists()


def test_inputs_are_untouched_and_nothing_partial_is_left(finished_run):
    files = {p: p.read_bytes() for p in finished_run.dataset.rglob('*') if p.is_file()}
    assert files == finished_run.inputs_before
    assert [path.name for path in finished_run.out.rglob('.*')] == ['.bidsignore']


def test_the_report_is_complete_and_self_contained(finished_run):
    page = (finished_run.out / 'sub-good.html').read_text()
    assert (page.count('"data:image/jpeg'), page.count('class="overlay"')) == (2, 8)
    for title in ('Regions', 'Probability maps', 'Uncertainty'):
        assert page.count(f'<h3>{title}') == 2
    assert not re.search(r'(src|href)="(?!data:|#)|<script [^>]*src|@import', page)
    for expected in (
        'Left thalamus',
        'field of view',
        'Verdict: review',
        'human-t1w',
        'Yeh, 2023',
        'Nipype',
    ):
        assert expected in page
    assert 'is truncated' in (finished_run.out / 'sub-cut.html').read_text()


def test_the_citation_and_graph_are_written(finished_run):
    logs = finished_run.out / 'logs'
    for name in ('CITATION.md', 'CITATION.html', 'CITATION.bib'):
        assert '10.3389/fninf.2011.00013' in (logs / name).read_text()
    assert 'segment' in (logs / 'graph.dot').read_text()


def test_reports_only_rebuilds_the_same_pages(finished_run, tmp_path):
    out = Path(shutil.copytree(finished_run.out, tmp_path / 'out'))
    (out / 'sub-good.html').unlink()
    assert main([str(finished_run.dataset), str(out), 'participant', '--reports-only']) == 0
    assert (out / 'sub-good.html').read_text() == (finished_run.out / 'sub-good.html').read_text()


def test_a_work_folder_spares_finished_scans(finished_run, tmp_path):
    masks = list(finished_run.work.rglob('*ses-1*_mask.nii.gz'))
    times = [mask.stat().st_mtime_ns for mask in masks]
    (tmp_path / 'plugin.yml').write_text('plugin: Linear\n')
    process = run_cli(
        *(finished_run.dataset, tmp_path / 'out', 'participant', '-w', finished_run.work),
        *('--session-label', '1', '--tissue5-probseg', '--use-plugin', tmp_path / 'plugin.yml'),
    )
    assert process.returncode == 0
    assert len(masks) == 1
    assert [mask.stat().st_mtime_ns for mask in masks] == times
    assert [path.name for path in (tmp_path / 'out').rglob('*_mask.nii.gz')] == [masks[0].name]


@pytest.mark.parametrize('cores', [1, 2])
def test_stop_on_first_crash(tmp_path, cores):
    names = [f'sub-{n}/anat/sub-{n}_T1w.nii.gz' for n in range(8)]
    dataset = write_dataset(tmp_path / 'bids', names)
    options = ('--stop-on-first-crash', '--nprocs', cores)
    process = run_cli(dataset, tmp_path / 'out', 'participant', *options)
    assert process.returncode == 1
    assert '0 written, 0 flagged, 1 failed, 7 not run' in process.stdout


@pytest.mark.parametrize(
    ('names', 'cause'),
    [
        (None, 'no such folder'),
        ([], 'has no scans'),
        (['sub-1/func/sub-1_task-a_bold.nii', 'sub-2/anat/notes.txt'], 'has no T1w'),
    ],
)
def test_a_dataset_without_scans_gets_one_message(tmp_path, capsys, names, cause):
    if names is not None:
        write_dataset(tmp_path / 'bids', names)
    assert main([str(tmp_path / 'bids'), str(tmp_path / 'out'), 'participant']) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert f'{tmp_path / "bids"}: {cause}' in message
    assert not (tmp_path / 'out').exists()


@pytest.mark.parametrize('target', ['bids', 'bids/sub-1', 'fmriprep'])
def test_other_datasets_are_never_written_into(tmp_path, capsys, target):
    dataset = write_dataset(tmp_path / 'bids', ['sub-1/anat/sub-1_T1w.nii'])
    write_dataset(tmp_path / 'fmriprep', [])
    before = sorted(tmp_path.rglob('*'))
    assert main([str(dataset), str(tmp_path / target), 'participant']) == 1
    assert 'Choose a folder of its own' in capsys.readouterr().err
    assert sorted(tmp_path.rglob('*')) == before
