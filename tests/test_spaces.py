"""--output-spaces and --atlases from end to end, and their figures on real scans."""

import doctest
import json
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

import bids_unet
from bids_unet import BidsUnetError
from bids_unet.cli._main import main
from bids_unet.cli._segment_names import check_inputs_are_safe
from bids_unet.dataset._naming import BidsScan
from bids_unet.derivatives._publish import publish
from bids_unet.derivatives._sessions import _best, _Member
from bids_unet.reports._record import ScanRecord, read_record
from demo_template import QUARTERS, TEMPLATE, moved_by_itk, quick_registration
from helpers import (
    dice,
    errors_of,
    real_dataset,
    real_scan,
    run_here,
    table,
    validator_errors,
    voxels,
    write_dataset,
)
from space_scoring import score_dataset

OPTIONS = ('--output-spaces', f'{TEMPLATE}:res-2', 'Aged:cohort-2', '--atlases', 'Quarters')
T1W, PDW = 'sub-1/anat/sub-1', 'sub-1/anat/sub-1_acq-PDw'


@pytest.fixture(scope='module')
def study(tmp_path_factory, brain, demo_home):
    """One session: a T1w, and a scan that gets only a mask, after the head moved by 6 mm."""
    root = tmp_path_factory.mktemp('spaces')
    moved = nb.Nifti1Image(np.roll(voxels(brain), 3, 0), brain.affine)
    write_dataset(root / 'bids', {f'{T1W}_T1w.nii.gz': brain, f'{T1W}_PDw.nii.gz': moved})
    with quick_registration(demo_home):
        for level in (['participant', '--nprocs', '1', *OPTIONS], ['group']):
            assert main([str(root / 'bids'), str(root / 'out'), *level]) == 0
    return root


def test_the_output_is_valid_bids(study):
    assert validator_errors(study / 'out') == []


@pytest.mark.parametrize(
    ('space', 'label', 'shape'),
    [(f'{TEMPLATE}_res-2', TEMPLATE, (50, 59, 48)), ('Aged_cohort-2', 'Aged+2', (99, 117, 95))],
)
def test_each_image_is_what_its_transform_gives(study, space, label, shape):
    stem = study / 'out' / T1W
    forward = f'{stem}_from-T1w_to-{label}_mode-image_xfm.h5'
    for ending in ('desc-brain_mask', 'dseg', 'label-GM_probseg', 'label-CSF_probseg'):
        ours = nb.load(target := f'{stem}_space-{space}_{ending}.nii.gz')
        theirs = moved_by_itk(f'{stem}_{ending}.nii.gz', target, forward, 'prob' not in ending)
        assert ours.shape == shape
        assert np.abs(voxels(ours) - theirs).mean() < 1e-4
    scan = voxels(nb.load(f'{stem}_space-{space}_desc-preproc_T1w.nii.gz'))
    raw = moved_by_itk(study / 'bids' / f'{T1W}_T1w.nii.gz', target, forward)
    assert np.corrcoef(scan.ravel(), raw.ravel())[0, 1] > 0.99
    jacobian = voxels(nb.load(f'{stem}_space-{space}_desc-jacobian_T1w.nii.gz'))
    np.testing.assert_allclose(jacobian, 1, atol=0.2)


def test_parcels_have_names_and_volumes_everywhere(study):
    out = study / 'out'
    parcels = voxels(out / f'{T1W}_seg-Quarters_dseg.nii.gz')
    assert dice(parcels, voxels(out / f'{T1W}_desc-tissue5_dseg.nii.gz') == 2) > 0.999
    names = table(out / f'{T1W}_seg-Quarters_dseg.tsv')
    assert {int(row['index']): row['name'] for row in names} == QUARTERS
    volumes = [float(row['volume_mm3']) for row in table(out / f'{T1W}_seg-Quarters_morph.tsv')]
    assert volumes == pytest.approx([8 * np.sum(parcels == code) for code in QUARTERS])
    (row,) = (row for row in table(out / 'group.tsv') if row['contrast'] == 'T1w')
    assert float(row['quarters_left_back_mm3']) == pytest.approx(volumes[0])
    assert (row['verdict'], float(row['registration_overlap']) > 0.99) == ('pass', True)


def test_a_scan_without_tissues_is_told_that_it_is_only_affine(study):
    stem = study / 'out' / PDW
    facts = json.loads(
        stem.with_name(f'{stem.name}_from-PDw_to-Aged+2_mode-image_xfm.json').read_text()
    )
    assert facts['RegistrationKind'] == 'affine'
    assert 'only affine' in facts['RegistrationWarnings'][0]
    masks = (
        voxels(study / f'out/{one}_space-Aged_cohort-2_desc-brain_mask.nii.gz')
        for one in (T1W, PDW)
    )
    assert dice(*masks) > 0.97
    assert not list(stem.parent.glob(f'{stem.name}_space-*_dseg.nii.gz'))


def test_a_sessions_other_scan_is_aligned_with_its_best(study):
    scan, reference = (study / f'bids/{T1W}_{suffix}.nii.gz' for suffix in ('PDw', 'T1w'))
    for source, target, spaces in (
        (scan, reference, 'PDw_to-T1w'),
        (reference, scan, 'T1w_to-PDw'),
    ):
        moved = moved_by_itk(source, target, study / f'out/{PDW}_from-{spaces}_mode-image_xfm.h5')
        assert np.corrcoef(moved.ravel(), voxels(target).ravel())[0, 1] > 0.999


def test_the_report_shows_and_credits_them(study):
    page = (study / 'out/sub-1.html').read_text()
    for expected in (
        *(f'Registration to {TEMPLATE}', 'Registration to Aged:cohort-2', 'Parcels of Quarters'),
        *('Alignment with sub-1_T1w.nii.gz', 'only affine', 'Right &lt;b&gt;front'),
    ):
        assert expected in page
    assert 'file is missing' not in page
    citation = (study / 'out/logs/CITATION.md').read_text()
    for expected in (
        'Vercauteren',
        'Fonov',
        'by A. Author',
        'atlas Quarters',
        'mutual information',
    ):
        assert expected in citation


def test_a_second_run_redoes_nothing(study, demo_home, capsys):
    rigid = study / f'out/{PDW}_from-PDw_to-T1w_mode-image_xfm.h5'
    before = rigid.stat().st_mtime_ns
    with quick_registration(demo_home):
        process = run_here(capsys, study / 'bids', study / 'out', 'participant', *OPTIONS)
    assert 'Up to date, and not segmented again: 2' in process.stdout
    assert rigid.stat().st_mtime_ns == before
    files = read_record(study / 'out/sub-1/figures/sub-1_acq-PDw_report.json').files
    assert len(files) == len(set(files))


def test_a_wrong_template_stops_the_run_before_any_scan(study, demo_home, tmp_path, capsys):
    with quick_registration(demo_home):
        for command in (
            (study / 'bids', tmp_path / 'out', 'participant'),
            ('segment', study / f'bids/{T1W}_T1w.nii.gz', '-o', tmp_path / 'out'),
        ):
            process = run_here(capsys, *command, '--output-spaces', 'Rat')
            assert process.returncode == 1
            assert 'is a template of Rattus norvegicus' in errors_of(process)[0]
            assert not (tmp_path / 'out').exists()


def test_segment_writes_the_same_as_participant(study, demo_home, tmp_path, capsys):
    with quick_registration(demo_home):
        source = study / f'bids/{T1W}_T1w.nii.gz'
        images = (tmp_path / 'absent.nii', source)
        process = run_here(capsys, 'segment', *images, '-o', tmp_path, *OPTIONS[:2], *OPTIONS[3:])
    assert 'Scans: 1 written, 0 flagged, 1 failed' in process.stdout
    for path in tmp_path.glob('*.nii.gz'):
        with pytest.raises(BidsUnetError, match='is an input'):
            check_inputs_are_safe([source], [path], tmp_path)
    assert f'Registration to {TEMPLATE}: pass' in process.stdout
    for ending in ('seg-Quarters_dseg', f'space-{TEMPLATE}_res-2_desc-preproc_T1w'):
        ours, theirs = tmp_path / f'sub-1_T1w_{ending}.nii.gz', study / f'out/{T1W}_{ending}.nii.gz'
        np.testing.assert_allclose(voxels(ours), voxels(theirs), atol=1e-3)


def test_what_came_from_a_replaced_transform_is_removed(tmp_path):
    def published(content, *endings):
        (tmp_path / 'file').write_text(content)
        copies = {f'sub-1/sub-1_{ending}': tmp_path / 'file' for ending in endings}
        record = ScanRecord(source='sub-1_T1w.nii', mask_digest='the same')
        publish(tmp_path / 'out', copies, record, tmp_path / 'out/record.json', 'sub-1')
        return {path.name.removeprefix('sub-1_') for path in (tmp_path / 'out/sub-1').iterdir()}

    transform, other = 'from-T1w_to-A+2_mode-image_xfm.h5', 'space-B_dseg.nii.gz'
    made = {transform, other, 'space-A_cohort-2_dseg.nii.gz', 'seg-X_dseg.nii.gz'}
    assert published('first', *made) == published('first', transform) == made
    assert published('second', transform) == {transform, other}


@pytest.mark.parametrize(
    ('scans', 'best'),
    [
        ([('T2w', 0.8, 'pass'), ('T1w', 1, 'pass')], 'T1w'),
        ([('T2w', 1, 'pass'), ('T1w', 5, 'pass')], 'T2w'),
        ([('T2w', 3, 'review'), ('T1w', 1, 'fail')], 'T2w'),
        ([('FLAIR', 3, 'pass'), ('PDw', 1, 'pass')], 'FLAIR'),
        ([('bold', 2, 'pass'), ('dwi', 2, 'pass')], None),
    ],
)
def test_the_best_scan_of_a_session(scans, best):
    members = []
    for suffix, thickness, verdict in scans:
        path = Path(f'sub-1_{suffix}.nii')
        volumes = [('tissues', 1, 'Gray matter', 1.0)] * (suffix in ('T1w', 'T2w', 'FLAIR'))
        record = ScanRecord(source=path.name, verdict=verdict, volumes=volumes)
        members.append(_Member(BidsScan(path, path, ''), record, path, 'RAS', [1, 1, thickness]))
    chosen = _best(members)
    assert (chosen and chosen.scan.suffix) == best


def scores_of(data, name, registrations, template, folder):
    """Score registrations, by their subjects, as if they were a whole dataset."""
    references = real_dataset(data, name, registrations) / 'derivatives/reference'
    (folder / 'derivatives/reference').mkdir(parents=True)
    for subject, registration in registrations.items():
        (folder / 'derivatives/reference' / subject).symlink_to(references / subject)
        stem = folder / 'out' / subject / 'anat' / subject
        paths = [
            f'{stem}_{way}_mode-image_xfm.h5'
            for way in (f'to-{template}', f'from-{template}_to-T1w')
        ]
        registration.save_transforms(*paths)
        if template == TEMPLATE:
            nb.save(registration.parcels('CerebrA').image, f'{stem}_seg-CerebrA_dseg.nii.gz')
        assert registration.verdict == 'pass'
        assert voxels(registration.jacobian).min() > 0.05
    assert max(path.stat().st_size for path in folder.rglob('*.h5')) < 15e6
    rows = score_dataset(folder, folder / 'out', template).values()
    assert max(row['round_trip'] for row in rows) <= 0.3
    return {column: np.median([row[column] for row in rows]) for column in next(iter(rows))}


def test_real_people_and_the_documented_examples(data, tmp_path, monkeypatch):
    monkeypatch.setenv('TEMPLATEFLOW_HOME', str((data / f'templateflow/tpl-{TEMPLATE}').parent))
    monkeypatch.chdir(tmp_path)
    (tmp_path / 'sub-01_T1w.nii.gz').symlink_to(real_scan(data, 'human-parcels', 'mb1'))
    names, runner = {}, doctest.DocTestRunner()
    for public in (bids_unet.register, bids_unet.Registration, bids_unet.Parcels):
        for examples in doctest.DocTestFinder().find(public):
            examples.globs = names
            runner.run(examples, clear_globs=False)
    assert (runner.failures, runner.tries > 8) == (0, True)

    other = bids_unet.register(bids_unet.segment(real_scan(data, 'human-parcels', 'mb3')), TEMPLATE)
    both = {'sub-mb1': names['registration'], 'sub-mb3': other}
    scores = scores_of(data, 'human-parcels', both, TEMPLATE, tmp_path)
    assert scores['overlap'] >= 0.56
    assert scores['parcels'] >= 0.76


def test_real_mice(data, tmp_path, monkeypatch):
    monkeypatch.setenv('TEMPLATEFLOW_HOME', str((data / 'templateflow/tpl-AllenCCFv3').parent))
    scans = {
        f'sub-{one}': real_scan(data, 'mouse-labelled', one) for one in ('fvb1', 'fvb2', 'fvb3')
    }
    registrations = {
        subject: bids_unet.register(bids_unet.segment(path, species='mouse'), 'AllenCCFv3')
        for subject, path in scans.items()
    }
    assert (
        scores_of(data, 'mouse-labelled', registrations, 'AllenCCFv3', tmp_path)['overlap'] >= 0.85
    )
