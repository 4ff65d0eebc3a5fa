import os
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from hypothesis import settings
from scipy import ndimage

import bids_unet
from common import DATA
from demo_template import write_demo_home
from helpers import RealData, demo_image, run_cli, unavailable, write_dataset

# Test processes run side by side, and threads that compete for cores are very slow.
for library in ('OMP', 'OPENBLAS', 'MKL'):
    os.environ[f'{library}_NUM_THREADS'] = '1'
os.environ['NIPYPE_NO_ET'] = '1'  # for the tests that import Nipype themselves

settings.register_profile('seeded', derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile('seeded')


@pytest.fixture(scope='session', autouse=True)
def cache(tmp_path_factory):
    """Keep segmented templates out of the user's own cache."""
    os.environ['BIDS_UNET_CACHE'] = str(tmp_path_factory.mktemp('cache'))


@pytest.fixture(scope='session')
def data():
    if not (DATA / 'bids').is_dir():
        unavailable(f'No real scans in {DATA}. See docs/reproducing.md#the-evaluation-data.')
    return RealData(DATA)


@pytest.fixture(scope='session')
def brain():
    """A real brain that needs no shared data, at 2 mm."""
    return demo_image()


@pytest.fixture(scope='session')
def finished_run(tmp_path_factory, brain):
    """One run over good and bad subjects, in a path with a space and an accent."""
    root = tmp_path_factory.mktemp('run') / 'mes données'
    blank = type(brain)(0 * brain.get_fdata(), brain.affine)
    # Half a brain passes, with a warning. It is the void in it that is flagged.
    half = brain.get_fdata()[..., :48].copy()
    half[25:45, 45:70, 28:44] *= 0.05
    scans = {
        'sub-good/ses-1/anat/sub-good_ses-1_acq-fast_run-01_T1w.nii.gz': brain,
        'sub-good/ses-2/anat/sub-good_ses-2_T1w.nii': type(brain)(half, brain.affine),
        'sub-blank/anat/sub-blank_T1w.nii.gz': blank,
        'sub-cut/anat/sub-cut_T1w.nii.gz': brain,
    }
    dataset = write_dataset(root / 'bids', scans)
    cut = dataset / 'sub-cut/anat/sub-cut_T1w.nii.gz'
    cut.write_bytes(cut.read_bytes()[:20_000])
    (dataset / 'sub-empty').mkdir()
    before = {path: path.read_bytes() for path in dataset.rglob('*') if path.is_file()}
    process = run_cli(
        *(dataset, root / 'out', 'participant', '-w', root / 'work', '--write-graph'),
        *('--participant_label', 'good', 'sub-blank', 'cut', 'empty', 'ghost'),
        *('--n_cpus', 2, '--mem_gb', 8, '--tissue5-probseg'),
    )
    process.dataset, process.out, process.work = dataset, root / 'out', root / 'work'
    process.inputs_before = before
    return process


@pytest.fixture(scope='session')
def labelled(tmp_path_factory, brain):
    """A folder with `brain`, in a plain shell of a head, and the shipped model's labels of it."""
    folder = tmp_path_factory.mktemp('labelled')
    result = bids_unet.segment(brain)
    values = brain.get_fdata(dtype=np.float32)
    distance = ndimage.distance_transform_edt(values == 0)
    head = values + 0.4 * values.max() * ((distance > 3) & (distance < 8))
    nb.save(nb.Nifti1Image(np.float32(head), brain.affine), folder / 'head_T1w.nii.gz')
    nb.save(brain, folder / 'brain_T1w.nii.gz')
    for name in ('mask', 'tissues', 'tissue5'):
        nb.save(getattr(result, name), folder / f'{name}.nii.gz')
    return folder


@pytest.fixture(scope='session')
def tiny_recipe(labelled):
    path = labelled / 'tiny.toml'
    path.write_text((Path(__file__).parent / 'tiny.toml').read_text())
    return path


@pytest.fixture(scope='session')
def demo_home(labelled):
    """A TemplateFlow home whose templates are the demo brain."""
    return write_demo_home(labelled)
