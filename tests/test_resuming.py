"""Jobs that share folders, are killed, run again, or fill the disk."""

import os
import shutil
import subprocess
import sys

import nibabel as nb
import numpy as np
import pytest

from bids_unet.cli._main import main
from bids_unet.models._catalogue import find_model
from bids_unet.reports._record import read_record
from helpers import errors_of, finish, run_cli, start_cli, voxels, write_dataset

# Runs the app, and kills it just before it renames its nth file in the output folder.
_KILLER = """\
import os, runpy, sys
left, _, _, _, *sys.argv[1:] = sys.argv[1:]
left = [int(left)]
def kill(event, arguments):
    if event == 'os.rename' and '/out/' in str(arguments[1]):
        left[0] -= 1
        if not left[0]:
            os.kill(os.getpid(), 9)
sys.addaudithook(kill)
runpy.run_module('bids_unet', run_name='__main__')
"""


@pytest.fixture(scope='module')
def shared(tmp_path_factory, brain):
    """Twenty jobs at once, for two sessions of one subject."""
    root = tmp_path_factory.mktemp('shared')
    write_dataset(root / 'bids', {f'sub-a/ses-{n}/anat/sub-a_ses-{n}_T1w.nii': brain for n in '12'})
    command = (root / 'bids', root / 'out', 'participant', '-w', root / 'work', '--nprocs', 1)
    jobs = [start_cli(*command, '--session-label', 1 + number % 2) for number in range(20)]
    return root, [finish(job) for job in jobs]


def contents(folder):
    files = (path for path in folder.rglob('*') if path.is_file() and path.suffix != '.lock')
    return {path.relative_to(folder): path.read_bytes() for path in files}


def test_twenty_jobs_share_one_output_and_one_work_folder(shared):
    root, jobs = shared
    assert [(job.returncode, errors_of(job)) for job in jobs] == [(0, [])] * 20
    assert (root / 'out/sub-a.html').read_text().count('Verdict: pass') == 2
    assert [path.name for path in (root / 'out').rglob('.*')] == ['.bidsignore']
    assert len(list((root / 'work').rglob('*_mask.nii.gz'))) == 2


@pytest.mark.parametrize('renames', [1, 6, 40, 60])
def test_a_killed_job_leaves_only_whole_files_and_the_rerun_finishes(shared, tmp_path, renames):
    root, out = shared[0], tmp_path / 'out'
    command = (root / 'bids', out, 'participant', '-w', root / 'work', '--nprocs', 1)
    assert run_cli(*command, before=(sys.executable, '-c', _KILLER, renames)).returncode == -9
    expected = contents(root / 'out')
    for name, content in contents(out).items():
        if name.name.startswith('.'):  # it was being written
            continue
        if name.name.endswith('_report.json'):
            assert read_record(out / name).error or content == expected[name]
        else:
            assert content == expected[name], name
    assert main([str(part) for part in command]) == 0
    assert contents(out) == expected


def test_only_what_is_missing_or_changed_is_done_again(shared, brain, tmp_path, capsys):
    dataset, out = (shutil.copytree(shared[0] / name, tmp_path / name) for name in ('bids', 'out'))

    def rerun(*options):
        assert main([str(dataset), str(out), 'participant', '--nprocs', '1', *options]) == 0
        return capsys.readouterr().out

    assert 'not segmented again: 2' in rerun()
    scan = dataset / 'sub-a/ses-1/anat/sub-a_ses-1_T1w.nii'
    before = scan.stat()
    nb.save(nb.Nifti1Image(np.roll(voxels(brain), 4, 0), brain.affine), scan)
    os.utime(scan, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert 'not segmented again' not in rerun('--session-label', '1', '--mask-only')
    masks = [voxels(path) for path in sorted(out.rglob('*_mask.nii.gz'))]
    assert np.mean(masks[0] == np.roll(masks[1], 4, 0)) > 0.995
    assert not list((out / 'sub-a/ses-1').rglob('*dseg*')), 'they were of the earlier scan'

    model = shutil.copytree(find_model('human-t1w'), tmp_path / 'model')
    options = ('--session-label', '2', '--model', str(model))
    assert 'not segmented again: 1' in rerun(*options)
    (model / 'model.json').write_text((model / 'model.json').read_text().replace('t1w"', 'own"'))
    assert 'not segmented again' not in rerun(*options)
    assert 'human-own' in (out / 'sub-a/ses-2/anat/sub-a_ses-2_dseg.json').read_text()


def test_a_deleted_file_is_made_again(shared, tmp_path):
    root, out = shared[0], shutil.copytree(shared[0] / 'out', tmp_path / 'out')
    next(out.rglob('*WM_probseg.nii.gz')).unlink()
    assert main([str(root / 'bids'), str(out), 'participant', '-w', str(root / 'work')]) == 0
    assert contents(out) == contents(root / 'out')


@pytest.mark.parametrize(('full', 'size'), [('out', '200k'), ('work', '8k')])
def test_a_full_disk_gets_a_clear_error(shared, tmp_path, full, size):
    mount = f'mount -t tmpfs -o size={size} none "$0" && exec "$@"'
    small_disk = ('unshare', '--map-root-user', '--mount', 'sh', '-c', mount, tmp_path)
    if not shutil.which('unshare') or subprocess.run([*small_disk, 'true'], check=False).returncode:
        pytest.skip('This user cannot mount a small file system.')
    out = tmp_path if full == 'out' else tmp_path.with_name(f'{tmp_path.name}-out')
    work = tmp_path if full == 'work' else shared[0] / 'work'
    options = ('-w', work, '--nprocs', 1)
    process = run_cli(shared[0] / 'bids', out, 'participant', *options, before=small_disk)
    assert process.returncode == 1
    assert {'The disk or its quota is full' in error for error in errors_of(process)} == {True}
