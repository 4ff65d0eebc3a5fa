import csv
import json
import os
import subprocess
import sys
import time
from importlib.util import find_spec
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from bids_unet.cli._main import main
from fetch_data import PARTIAL_MARK

ROOT = Path(__file__).parents[1]


def start_cli(*arguments, cwd=None, before=(), **environment):
    """Start bids-unet as a process that dies if it tries to go online."""
    paths = [str(ROOT / 'tests/offline'), str(environment.pop('PYTHONPATH', ROOT))]
    # Nipype skips its version check under CI, which would hide it.
    inherited = {k: v for k, v in os.environ.items() if k not in ('CI', 'NIPYPE_NO_ET')}
    return subprocess.Popen(
        [*map(str, before), sys.executable, '-m', 'bids_unet', *map(str, arguments)],
        env=inherited | {'PYTHONPATH': os.pathsep.join(paths)} | environment,
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def finish(process):
    stdout, stderr = process.communicate(timeout=900)
    assert 'NETWORK ACCESS' not in stderr
    assert 'Traceback' not in stderr, stderr
    return subprocess.CompletedProcess(process.args, process.returncode, stdout, stderr)


def run_cli(*arguments, **options):
    return finish(start_cli(*arguments, **options))


def unavailable(reason):
    (pytest.fail if os.environ.get('CI') else pytest.skip)(reason)


class RealData(type(Path())):
    """The folder of real scans. `data / 'a/b'` skips the test, or in CI fails it, if b is absent.

    Only that first step is checked, as it gives a plain path. So name the whole path in it.
    """

    def __truediv__(self, name):
        path = Path(self, name)
        if not path.exists():
            unavailable(f'{path} is absent. See docs/reproducing.md#the-evaluation-data.')
        return path


def wait_for(condition, seconds=30, pause=0.02):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, 'It did not happen in time.'
        time.sleep(pause)


def errors_of(process):
    return [line for line in process.stderr.splitlines() if line.startswith('error: ')]


def run_here(capsys, *arguments):
    """Like `run_cli`, but without the seconds that a new process takes to import torch."""
    capsys.readouterr()
    status = main(list(map(str, arguments)))
    return subprocess.CompletedProcess(arguments, status, *capsys.readouterr())


def demo_image(kind='t1'):
    """ICBM152, or its own map of 'gm' or 'wm'."""
    folder = Path(find_spec('nilearn').origin).parent / 'datasets' / 'data'
    image = nb.load(folder / f'mni_icbm152_{kind}_tal_nlin_sym_09a_converted.nii.gz')
    image = image.slicer[::2, ::2, ::2]
    return nb.Nifti1Image(image.get_fdata(dtype=np.float32), image.affine)


def write_dataset(root, scans):
    """`scans` maps relative paths to images; a plain list of paths gives empty files."""
    root.mkdir(parents=True, exist_ok=True)
    description = {'Name': 'test', 'BIDSVersion': '1.10.0'}
    (root / 'dataset_description.json').write_text(json.dumps(description))
    for name in scans:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(scans, dict):
            # Saving would give a shared image this name, and with it a contrast.
            image, files = scans[name], scans[name].file_map
            nb.save(image, root / name)
            image.file_map = files
        else:
            (root / name).touch()
    return root


def validator_errors(dataset):
    command = [Path(sys.executable).with_name('bids-validator-deno'), dataset, '--json']
    result = json.loads(subprocess.run(command, capture_output=True, check=False).stdout)
    assert result['summary']['subjects'], 'It saw no data.'
    return [issue for issue in result['issues']['issues'] if issue['severity'] == 'error']


def table(path):
    return list(csv.DictReader(path.read_text().splitlines(), delimiter='\t'))


def voxels(image):
    return np.asarray((nb.load(image) if isinstance(image, Path) else image).dataobj)


def dice(first, second):
    first, second = first > 0, second > 0
    return 2 * (first & second).sum() / (first.sum() + second.sum())


def real_scan(data, dataset, subject):
    (path,) = (data / f'bids/{dataset}/sub-{subject}/anat').glob('*.nii.gz')
    return path


def real_mask(data, dataset, subject):
    stem = f'bids/{dataset}/derivatives/reference/sub-{subject}/anat/sub-{subject}'
    return data / f'{stem}_desc-brain_mask.nii.gz'


def real_dataset(data, name, subjects=()):
    """Return a dataset that has these subjects, or, if none is named, that is whole."""
    root = data / f'bids/{name}'
    absent = [subject for subject in subjects if not (root / subject).is_dir()]
    if absent or (not subjects and (root / PARTIAL_MARK).exists()):
        unavailable(f'{root} lacks {", ".join(absent) or "the scans that cannot be fetched"}.')
    return root
