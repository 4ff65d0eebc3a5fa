"""Flags, and the commands other than the BIDS-App and `train`."""

import json
import subprocess
import sys
import zipfile
from shutil import copytree, ignore_patterns

import nibabel as nb
import pytest

import bids_unet
from bids_unet.cli._main import main
from bids_unet.cli._participant import make_parser
from helpers import ROOT, run_cli


@pytest.mark.parametrize('separator', ['-', '_'])
@pytest.mark.parametrize(
    ('words', 'name', 'expected'),
    [
        ('participant-label 01 sub-02', 'participant_label', ['sub-01', 'sub-02']),
        ('session-label ses-a b', 'session_label', ['ses-a', 'ses-b']),
        ('skip-bids-validation', 'skip_bids_validation', True),
        ('nprocs 3', 'nprocs', 3),
        ('n-cpus 3', 'nprocs', 3),
        ('omp-nthreads 2', 'omp_nthreads', 2),
        ('mem 2048', 'mem_gb', 2),
        ('mem 8G', 'mem_gb', 8),
        ('mem-mb 512', 'mem_gb', 0.5),
        ('mem-gb 6', 'mem_gb', 6),
        ('write-graph', 'write_graph', True),
        ('reports-only', 'reports_only', True),
        ('stop-on-first-crash', 'stop_on_first_crash', True),
    ],
)
def test_flags_in_both_spellings(separator, words, name, expected):
    flag, *values = words.split()
    command = ['in', 'out', 'participant', '--' + flag.replace('-', separator), *values]
    assert getattr(make_parser().parse_args(command), name) == expected


def test_version_imports_nothing_slow():
    process = run_cli('--version', PYTHONPROFILEIMPORTTIME='1')
    assert process.stdout.strip() == f'bids-unet {bids_unet.__version__}'
    imported = {line.rpartition('|')[2].strip() for line in process.stderr.splitlines()}
    assert 'argparse' in imported
    assert not imported & {'torch', 'nipype', 'numpy', 'bids', 'matplotlib'}


def test_models_lists_and_prints_cards(capsys):
    assert main(['models']) == 0
    assert 'human-t1w' in capsys.readouterr().out
    assert main(['models', 'human-t1w']) == 0
    assert '## Data terms' in capsys.readouterr().out
    assert main(['models', 'nonesuch']) == 1


def test_segment_names_files_by_the_stem(tmp_path, brain, capsys):
    for folder in ('a', 'b'):
        (tmp_path / folder).mkdir()
        nb.save(nb.MGHImage(brain.dataobj, brain.affine), tmp_path / folder / 'my scan.mgz')
    out = tmp_path / 'out'
    assert main(['segment', str(tmp_path / 'a/my scan.mgz'), '-o', str(out), '--mask-only']) == 0
    names = sorted(path.name for path in out.glob('*.nii.gz'))
    assert names == ['my scan_desc-brain_T1w.nii.gz', 'my scan_desc-brain_mask.nii.gz']
    sidecar = json.loads((out / 'my scan_desc-brain_mask.json').read_text())
    assert sidecar['Type'] == 'Brain'
    assert sidecar['Assumptions'][0].startswith('T1w was assumed')
    assert f'note: {sidecar["Assumptions"][0]}' in capsys.readouterr().out

    assert main(['segment', str(tmp_path / 'b/my scan.mgz'), '-o', str(out)]) == 1
    assert 'another image of that name' in capsys.readouterr().err


@pytest.mark.parametrize(
    ('option', 'cause'),
    [
        (['--device', 'abacus'], 'not available'),
        (['--species', 'axolotl'], 'No shipped model'),
        (['--model', 'nonesuch'], 'neither a shipped model'),
    ],
)
def test_segment_explains_bad_options(tmp_path, brain, capsys, option, cause):
    nb.save(brain, tmp_path / 'scan.nii')
    assert main(['segment', str(tmp_path / 'scan.nii'), '-o', str(tmp_path), *option]) == 1
    assert cause in capsys.readouterr().err


def test_the_demo_runs_from_a_wheel_outside_the_checkout(tmp_path):
    source = tmp_path / 'source'
    copytree(ROOT, source, ignore=ignore_patterns('.*', 'build', 'demo', '*.egg-info'))
    build = [sys.executable, '-m', 'build', '--wheel', '--no-isolation', '-o', tmp_path, source]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob('*.whl'))) as wheel:
        wheel.extractall(tmp_path / 'site')
        assert 'bids_unet/boilerplate/references.json' in wheel.namelist()

    listing = run_cli('models', cwd=tmp_path, PYTHONPATH=tmp_path / 'site')
    assert str(tmp_path / 'site') in listing.stdout
    process = run_cli('demo', 'demo', cwd=tmp_path, PYTHONPATH=tmp_path / 'site')
    report = tmp_path / 'demo' / 'derivatives' / 'sub-icbm152.html'
    assert process.returncode == 0
    assert 'ICBM152' in process.stdout
    assert '1 written, 0 flagged, 0 failed' in process.stdout
    assert process.stdout.strip().endswith(str(report))
    assert 'data:image/jpeg' in report.read_text()
