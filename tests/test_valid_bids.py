"""The output is valid BIDS, whichever contrast was segmented."""

import json

import nibabel as nb
import numpy as np
import pytest

import bids_unet
from bids_unet.cli._main import main
from bids_unet.dataset._naming import FURTHER_SUFFIXES, SUFFIXES
from bids_unet.dataset._plan import Selection, plan_run
from bids_unet.derivatives._folder import describe_output
from bids_unet.derivatives._mri import DerivativeWriter
from helpers import validator_errors, voxels, write_dataset

_REQUIRED = {
    **{'MP2RAGE': 'inv-1_part-mag_', 'IRT1': 'inv-01_', 'VFA': 'flip-1_', 'MTR': 'mt-on_'},
    **{'MPM': 'echo-1_flip-1_mt-off_', 'MTS': 'flip-2_mt-on_', 'MESE': 'echo-1_'},
    'MEGRE': 'echo-1_',
}
NAMES = [
    *(f'anat/sub-1_{_REQUIRED.get(name, "")}{name}' for name in (*SUFFIXES, *FURTHER_SUFFIXES)),
    *('anat/sub-1_flip-2_VFA', 'anat/sub-1_dir-AP_echo-1_MESE', 'fmap/sub-1_dir-AP_epi'),
    *('func/sub-1_task-a_dir-AP_echo-1_bold', 'func/sub-1_task-a_dir-AP_echo-1_sbref'),
    *('dwi/sub-1_dir-AP_dwi', 'dwi/sub-1_dir-AP_sbref'),
]


@pytest.fixture(scope='module')
def result(brain):
    """With tissues, which an animal's model gives on any contrast."""
    return bids_unet.segment(brain.slicer[::2, ::2, ::2])


def test_the_names_of_every_contrast_are_valid(result, tmp_path):
    dataset = write_dataset(tmp_path / 'bids', [f'sub-1/{name}.nii' for name in NAMES])
    contrasts = list({name.rpartition('_')[2] for name in NAMES})
    plan = plan_run(dataset, Selection(contrasts=contrasts, validate=False))
    assert (len(plan.jobs), plan.failures) == (len(NAMES), [])
    describe_output(out := tmp_path / 'out', dataset)
    files = []
    for scan in (job.scan for job in plan.jobs):
        folder = out / scan.relative.parent
        writer = DerivativeWriter(result, folder, scan.prefix, scan.uri, scan.brain_stem)
        writer.write(mask_only=False, tissue5_probseg=False)
        files += writer.files
    assert len(set(files)) == len(files)
    assert validator_errors(out) == []


def test_a_series_gives_a_reference_image_in_place_of_an_earlier_one(brain, tmp_path):
    series = nb.Nifti1Image(np.stack([voxels(brain)] * 2, -1), brain.affine)
    dataset = write_dataset(tmp_path / 'bids', {'sub-1/func/sub-1_task-a_bold.nii': series})
    out = tmp_path / 'out'
    command = [dataset, out, 'participant', '--contrast', 'bold', '-w', tmp_path / 'work']
    assert main(list(map(str, command))) == 0
    # As release 0.4.0 left it.
    path = out / 'sub-1/figures/sub-1_task-a_report.json'
    record = json.loads(path.read_text().replace('_boldref.', '_bold.'))
    path.write_text(json.dumps(record | {'fingerprint': ''}))
    for file in list(out.rglob('*_boldref.*')):
        file.rename(file.with_name(file.name.replace('boldref', 'bold')))
    assert main(list(map(str, command))) == 0
    images = sorted(file.name for file in out.rglob('*_desc-brain_*.nii.gz'))
    assert images == [f'sub-1_task-a_desc-brain_{end}.nii.gz' for end in ('boldref', 'mask')]
    assert validator_errors(out) == []
