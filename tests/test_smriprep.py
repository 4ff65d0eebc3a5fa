"""The --smriprep-dir, as sMRIPrep's own command line and workflow builder take it."""

import json
import os
import shutil
import subprocess
import sys
from copy import deepcopy
from pathlib import Path

import nibabel as nb
import nipype
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bids_unet.cli._participant import make_parser
from demo_template import moved_by_itk, quick_registration
from helpers import ROOT, dice, run_here, voxels, write_dataset

TEMPLATE = 'MNI152NLin2009cSym'
BEST = 'sub-two/ses-2/anat/sub-two_ses-2_run-2_T1w.nii'
# The steps of sMRIPrep that our files make needless.
REPLACED = {'anat_template_wf', 'brain_extraction_wf', 'fast'}


@pytest.fixture(scope='module')
def study(tmp_path_factory, brain):
    """Run by the worked example, with a program that notes its arguments in sMRIPrep's place."""
    root = tmp_path_factory.mktemp('smriprep')
    tilt = nb.affines.from_matvec(Rotation.from_euler('xz', [9, 5], True).as_matrix())
    tilted = nb.Nifti1Image(voxels(brain), tilt @ brain.affine)
    pil = tilted.as_reoriented([[2, -1], [0, -1], [1, -1]])
    scans = {
        'sub-none/anat/sub-none_T1w.nii': brain,
        'sub-one/ses-1/anat/sub-one_ses-1_T1w.nii': brain,
        'sub-two/ses-1/anat/sub-two_ses-1_run-1_T1w.nii': brain.slicer[:, :, :48],
        BEST: pil,
    }
    write_dataset(root / 'bids', scans)
    (root / 'smriprep').write_text('#!/bin/sh\necho "$@" > "$0.arguments"\n')
    (root / 'smriprep').chmod(0o755)
    run_example(root, 'by-subject')
    shutil.copytree(root / 'by-subject', root / 'by-session')
    run_example(root, 'by-session', '--notrack', '--subject-anatomical-reference', 'sessionwise')
    return root


def run_example(root, folder, *options):
    path = os.pathsep.join([str(root), str(Path(sys.executable).parent), os.environ['PATH']])
    command = [ROOT / 'workflows/smriprep/run', root / 'bids', root / folder, *options]
    subprocess.run(command, env=os.environ | {'PATH': path}, check=True, capture_output=True)
    (root / 'smriprep.arguments').rename(root / folder / 'arguments')


@pytest.fixture
def build(tmp_path, monkeypatch):
    """Builds sMRIPrep's graph as its program does, and gives each anatomical part of it."""
    from smriprep.cli.run import build_workflow, get_parser

    monkeypatch.setattr(nipype.config, '_config', deepcopy(nipype.config._config))
    # It would download each template while it builds, although only its nodes read them.
    monkeypatch.setattr('smriprep.workflows.outputs.fetch_template_files', lambda *_, **__: None)
    monkeypatch.setattr('socket.getaddrinfo', lambda *_, **__: pytest.fail('It went online.'))

    def anatomical_workflows(derivatives, subject, reference):
        given = (derivatives / 'arguments').read_text().split()
        given += ['--participant-label', subject, '--subject-anatomical-reference', reference]
        given += ['--skull-strip-template', TEMPLATE, '--output-spaces', TEMPLATE]
        options = get_parser().parse_args([*given, '--fs-no-reconall', '-w', str(tmp_path)])
        options.longitudinal = reference == 'unbiased'
        build_workflow(options, built := {})
        names = sorted({name.split('.')[0] for name in built['workflow'].list_node_names()})
        return [built['workflow'].get_node(f'{name}.anat_preproc_wf.anat_fit_wf') for name in names]

    return anatomical_workflows


def files_taken(workflow):
    """By the end of the name that each of them must have."""
    tissues = workflow.get_node('seg_buffer').inputs
    maps = zip(('GM', 'WM', 'CSF'), tissues.t1w_tpms, strict=True)
    return {
        'desc-preproc_T1w.nii.gz': workflow.get_node('anat_validate').inputs.in_file,
        'desc-brain_mask.nii.gz': workflow.get_node('t1w_buffer').inputs.t1w_mask,
        'dseg.nii.gz': tissues.t1w_dseg,
        **{f'label-{tissue}_probseg.nii.gz': path for tissue, path in maps},
    }


@pytest.mark.parametrize(
    ('reference', 'subject', 'prefixes'),
    [
        ('first-lex', 'none', ['sub-none']),
        ('first-lex', 'one', ['sub-one_ses-1']),
        ('first-lex', 'two', ['sub-two_ses-2']),
        ('unbiased', 'none', ['sub-none']),
        ('unbiased', 'one', ['sub-one_ses-1']),
        ('unbiased', 'two', ['sub-two_ses-2']),
        ('sessionwise', 'one', ['sub-one_ses-1']),
        ('sessionwise', 'two', ['sub-two_ses-1', 'sub-two_ses-2']),
    ],
)
def test_smriprep_takes_our_files_in_place_of_its_steps(study, build, reference, subject, prefixes):
    derivatives = study / ('by-session' if reference == 'sessionwise' else 'by-subject')
    for workflow, prefix in zip(build(derivatives, subject, reference), prefixes, strict=True):
        assert not REPLACED & {name.split('.')[0] for name in workflow.list_node_names()}
        for ending, path in files_taken(workflow).items():
            assert Path(path).name == f'{prefix}_{ending}'


def test_smriprep_takes_our_transforms(study, build, demo_home, capsys):
    derivatives = study / 'registered'
    exported = derivatives / 'bids-unet-smriprep'
    with quick_registration(demo_home):
        process = run_here(
            *(capsys, study / 'bids', derivatives / 'bids-unet', 'participant', '--nprocs', 1),
            *('--participant-label', 'two', '--session-label', 2, '--smriprep-dir', exported),
            *('--output-spaces', TEMPLATE),
        )
    assert process.returncode == 0, process.stderr
    arguments = (study / 'by-subject/arguments').read_text()
    (derivatives / 'arguments').write_text(arguments.replace('by-subject', 'registered'))

    def steps(workflow):
        return {name.split('.')[0] for name in workflow.list_node_names()}

    assert 'register_template_wf' in steps(*build(study / 'by-subject', 'two', 'first-lex'))
    (workflow,) = build(derivatives, 'two', 'first-lex')
    assert 'register_template_wf' not in steps(workflow)
    (forward,), (reverse,) = (
        workflow.get_node(f'{name}_buffer').inputs.in1 for name in ('anat2std', 'std2anat')
    )
    mask = files_taken(workflow)['desc-brain_mask.nii.gz']
    (ours,) = derivatives.glob('bids-unet/sub-two/*/anat/*_space-*_desc-brain_mask.nii.gz')
    assert dice(moved_by_itk(mask, ours, forward, labels=True), voxels(ours)) > 0.999
    assert dice(moved_by_itk(ours, mask, reverse, labels=True), voxels(Path(mask))) > 0.98


def test_every_flag_of_smriprep_is_known():
    from smriprep.cli.run import get_parser

    theirs, ours = (set(parser._option_string_actions) for parser in (get_parser(), make_parser()))
    assert not {flag for flag in theirs - ours if flag.startswith('--')}


def test_sessionwise_needs_sessions_only_in_smriprep(study, build):
    assert len(list(study.glob('by-session/*-smriprep/sub-none/anat/*_mask.nii.gz'))) == 1
    with pytest.raises(RuntimeError, match='no sessions'):
        build(study / 'by-session', 'none', 'sessionwise')


def test_smriprep_can_mask_a_scan_that_is_not_ras(study, build, tmp_path):
    from niworkflows.interfaces.header import ValidateImage

    (workflow,) = build(study / 'by-subject', 'two', 'first-lex')
    reference = workflow.get_node('anat_validate').inputs.in_file
    masking = workflow.get_node('apply_mask').interface
    masking.inputs.in_file = ValidateImage(in_file=reference).run(cwd=tmp_path).outputs.out_file
    stripped = nb.load(masking.run(cwd=tmp_path).outputs.out_file)
    source = nb.as_closest_canonical(nb.load(study / 'bids' / BEST))
    np.testing.assert_allclose(stripped.affine, source.affine, atol=1e-4)
    assert dice(voxels(stripped), voxels(source)) > 0.93


@pytest.fixture
def rerun(study, tmp_path, capsys):
    """Runs again on a copy, and gives the prefixes of the exported masks."""
    dataset = shutil.copytree(study / 'bids', tmp_path / 'bids')
    derivatives = shutil.copytree(study / 'by-subject', tmp_path / 'derivatives')
    output, export = derivatives / 'bids-unet', derivatives / 'bids-unet-smriprep'

    def run(*options, subject='two'):
        before = set(output.rglob('*'))
        options = ('--smriprep-dir', export, '--participant-label', subject, *options)
        run.process = run_here(capsys, dataset, output, 'participant', *options)
        assert set(output.rglob('*')) >= before
        return sorted(
            p.name.split('_desc')[0] for p in export.glob(f'sub-{subject}/**/*mask.nii.gz')
        )

    run.dataset, run.output = dataset, output
    return run


def test_a_deleted_scan_is_neither_exported_nor_reported(rerun):
    (rerun.dataset / BEST).unlink()
    assert rerun() == ['sub-two_ses-1']
    assert rerun.process.returncode == 0
    assert f'{Path(BEST).name}: is gone or not selected' in rerun.process.stderr
    assert (rerun.output / 'sub-two.html').read_text().count('Verdict: ') == 1
    next(rerun.dataset.glob('sub-one/*/anat/*')).unlink()
    assert rerun(subject='one') == []


def test_a_removed_subject_is_withdrawn_by_a_run_over_the_whole_dataset(rerun, capsys):
    shutil.rmtree(rerun.dataset / 'sub-one')
    rerun()
    export = rerun.output.with_name('bids-unet-smriprep')
    assert list(export.glob('sub-one/**/*.nii.gz'))
    process = run_here(capsys, rerun.dataset, rerun.output, 'participant', '--smriprep-dir', export)
    assert (process.returncode, 'sub-one: left out' in process.stderr) == (0, True)
    assert not list(export.glob('sub-one/**/*.nii.gz'))
    assert list(rerun.output.glob('sub-one/**/*.nii.gz'))


def test_a_scan_that_is_no_longer_selected_is_not_exported(rerun, tmp_path):
    (tmp_path / 'filter.json').write_text(json.dumps({'t1w': {'run': 1}}))
    assert rerun('--bids-filter-file', tmp_path / 'filter.json') == ['sub-two_ses-1']
    assert rerun() == ['sub-two_ses-2']
    assert rerun('--session-label', '1') == ['sub-two_ses-1']


def test_a_job_for_one_session_keeps_the_export_of_another(rerun):
    both = ['sub-two_ses-1', 'sub-two_ses-2']
    assert rerun('--session-label', '1', '--smriprep-sessionwise') == both
    assert 'warning: sub-two_ses-2' not in rerun.process.stderr
