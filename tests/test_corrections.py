"""participant --corrections: what follows a corrected mask, and what reruns do."""

import json
import re
import shutil

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

from bids_unet import BidsUnetError
from bids_unet.cli._main import main
from bids_unet.dataset._corrections import add_corrections
from bids_unet.dataset._edits import was_edited
from bids_unet.dataset._naming import name_scan
from bids_unet.dataset._plan import Selection, plan_run
from bids_unet.derivatives._publish import publish
from bids_unet.reports._record import ScanRecord, digest_of_mask, read_record
from bids_unet.training.sources._bids_corrections import find_examples
from bids_unet.training.sources._labelled_scans import read_example
from demo_template import TEMPLATE, quick_registration
from helpers import dice, errors_of, run_here, table, voxels, write_dataset

A, B = 'sub-a/anat/sub-a', 'sub-b/anat/sub-b'
MASK = '_desc-brain_mask.nii.gz'


def save_mask(path, mask, affine):
    """Save it as an editor may, in an axis order of its own."""
    path.parent.mkdir(parents=True, exist_ok=True)
    nb.save(nb.Nifti1Image(np.int16(mask), affine).as_reoriented([[2, 1], [0, -1], [1, 1]]), path)


@pytest.fixture(scope='module')
def mask(labelled):
    """Wider than the model's, but without a corner of the brain."""
    mask = ndimage.binary_dilation(voxels(labelled / 'mask.nii.gz'))
    mask[:30, :45, :30] = False
    return mask


@pytest.fixture(scope='module')
def corrected(tmp_path_factory, labelled, mask, demo_home):
    """A run in which sub-a has a good correction, and sub-b one on another grid."""
    root, head = tmp_path_factory.mktemp('corrected'), nb.load(labelled / 'head_T1w.nii.gz')
    write_dataset(root / 'bids', {f'{stem}_T1w.nii': head for stem in (A, B)})
    save_mask(root / f'out/corrections/{A}{MASK}', mask, head.affine)
    save_mask(root / f'out/corrections/{B}{MASK}', mask[1:], head.affine)
    shutil.copytree(root / 'out/corrections', root / 'originals')
    options = ('--smriprep-dir', root / 'export', '--output-spaces', f'{TEMPLATE}:res-1')
    options += ('--atlases', 'Quarters', '--corrections', root / 'out/corrections', '--nprocs', 1)
    with quick_registration(demo_home):
        assert main(list(map(str, (root / 'bids', root / 'out', 'participant', *options)))) == 1
    return root


def test_every_result_follows_the_mask(corrected, mask):
    def read(ending, folder='out'):
        return voxels(corrected / f'{folder}/{A}_{ending}.nii.gz')

    for folder in ('out', 'export'):
        for ending in ('desc-brain_mask', 'dseg'):
            np.testing.assert_array_equal(read(ending, folder) > 0, mask)
        maps = sum(read(f'label-{name}_probseg', folder) for name in ('GM', 'WM', 'CSF'))
        np.testing.assert_allclose(maps, mask, atol=1e-5)
    for ending in ('desc-brain_T1w', 'desc-regions_dseg', 'seg-Quarters_dseg'):
        assert read(ending).any()
        assert not read(ending)[~mask].any()
    assert read('desc-intracranial_mask')[mask].all()
    assert dice(read(f'space-{TEMPLATE}_res-1_desc-brain_mask'), mask) > 0.9
    volumes = table(corrected / f'out/{A}_desc-volumes_morph.tsv')
    tissues = [float(row['volume_mm3']) for row in volumes if row['segmentation'] == 'tissues']
    assert sum(tissues) == float(volumes[0]['volume_mm3']) == 8 * mask.sum()


def test_sidecars_report_and_methods_say_that_it_was_supplied(corrected):
    out, own = corrected / 'out', corrected / f'out/corrections/{A}{MASK}'
    for path in (*out.glob(f'{A}*.json'), *corrected.glob(f'export/{A}*.json')):
        sidecar = json.loads(path.read_text())
        assert (sidecar['MaskSource'], sidecar['Sources'][1]) == ('supplied', own.as_uri())
    page = (out / 'sub-a.html').read_text()
    assert 'The brain mask was supplied' in page
    assert all(f'<h3>{title}</h3>' in page for title in ('Regions', f'Jacobian in {TEMPLATE}'))
    assert 'supplied mask was used unchanged' in (out / 'logs/CITATION.md').read_text()
    assert own.read_bytes() == (corrected / f'originals/{A}{MASK}').read_bytes()
    options = read_record(out / 'sub-a/figures/sub-a_report.json').options
    assert options[:4] == ['--output-spaces', f'{TEMPLATE}:res-1', '--atlases', 'Quarters']


def test_a_mask_on_another_grid_fails_its_scan_alone(corrected):
    error = read_record(corrected / 'out/sub-b/figures/sub-b_report.json').error
    assert f'corrections/{B}{MASK}: is not on the grid of' in error
    assert not (corrected / f'out/{B}{MASK}').exists()


def test_train_reads_the_same_files(corrected, mask):
    (example,), _ = find_examples(corrected / 'bids', corrected / 'originals', ['sub-a'], None)
    np.testing.assert_array_equal(read_example(example)[1], mask)


def test_reruns_redo_only_what_changed_and_lose_nothing(brain, mask, tmp_path, capsys):
    small, mask = brain.slicer[::2, ::2, ::2], mask[::2, ::2, ::2]
    dataset = write_dataset(tmp_path / 'bids', {f'{stem}_T1w.nii': small for stem in (A, B)})
    out, folder = tmp_path / 'out', tmp_path / 'edits'
    own, written, given = folder / f'{A}{MASK}', out / f'{A}{MASK}', ('--corrections', folder)

    def run(*options, up_to_date, status=0):
        usual = ('--mask-only', '--nprocs', 1)
        process = run_here(capsys, dataset, out, 'participant', *usual, *options)
        assert process.returncode == status
        found = re.search(r'not segmented again: (\d)', process.stdout)
        assert (int(found[1]) if found else 0) == up_to_date
        return process

    run(up_to_date=0)
    of_model = voxels(written)
    save_mask(written, mask, small.affine)
    edited = written.read_bytes()
    assert 'was edited after it was written' in run(up_to_date=2).stderr
    (error,) = errors_of(run('--corrections', out, up_to_date=0, status=1))
    assert f'Move those that you edited ({A}{MASK})' in error
    other_run = ('--participant-label', 'a', '--voxel-scale', 1)
    assert 'would overwrite it' in errors_of(run(*other_run, up_to_date=0, status=1))[0]
    assert written.read_bytes() == edited

    own.parent.mkdir(parents=True)
    shutil.copy(written, own)
    run(*given, up_to_date=1)
    assert own.read_bytes() == edited
    assert 'With a supplied mask: sub-a' in run(up_to_date=2).stdout
    assert 'Give --corrections again' in errors_of(run(*other_run, up_to_date=0, status=1))[0]
    np.testing.assert_array_equal(voxels(written), mask)

    save_mask(own, changed := ndimage.binary_erosion(mask), small.affine)
    run(*given, up_to_date=1)
    np.testing.assert_array_equal(voxels(written), changed)
    own.unlink()
    assert 'no longer has a mask for sub-a' in run(*given, up_to_date=1).stderr
    np.testing.assert_array_equal(voxels(written), of_model)
    assert 'supplied' not in (out / 'logs/CITATION.md').read_text()


def test_the_mask_of_a_job_that_ended_early_is_no_edit(tmp_path):
    scan = name_scan(write_dataset(tmp_path, [f'{A}_T1w.nii']) / f'{A}_T1w.nii', tmp_path)
    out, masks = tmp_path / 'out', np.uint8(np.eye(24)[:3].reshape(3, 2, 3, 4))
    old, new = (ScanRecord(source='a', mask_digest=digest_of_mask(mask)) for mask in masks[:2])
    old.save(scan.record_path(out))
    nb.save(nb.Nifti1Image(masks[1], np.eye(4)), tmp_path / 'new.nii.gz')
    copies = {A + MASK: tmp_path / 'new.nii.gz', f'{A}_dseg.nii.gz': tmp_path / 'absent'}
    with pytest.raises(BidsUnetError):
        publish(out, copies, new, scan.record_path(out))
    assert not was_edited(scan, out)
    nb.save(nb.Nifti1Image(masks[2], np.eye(4)), out / f'{A}{MASK}')
    assert was_edited(scan, out)


def planned(root, files, subjects=()):
    dataset = write_dataset(root / 'bids', [f'{A}_T1w.nii', f'{A}_T2w.nii', f'{B}_T1w.nii'])
    plan = plan_run(dataset, Selection(subjects))
    folder = write_dataset(root / 'edits', files)
    add_corrections(plan, dataset, folder, root / 'out', not subjects)
    return plan


def test_each_scan_gets_the_file_of_its_own_name(tmp_path):
    others = [f'{A}_acq-T2w_{end}.nii.gz' for end in ('dseg', 'desc-brain_T2w', 'space-X_mask')]
    plan = planned(tmp_path, [name := f'{A}_acq-T2w_desc-brain_mask.nii', *others])
    assert [job.correction for job in plan.jobs] == [None, tmp_path / 'edits' / name, None]
    assert (plan.warnings, plan.failures) == ([], [])


@pytest.mark.parametrize(
    ('name', 'warning'),
    [
        (f'sub-c/anat/sub-c{MASK}', 'no scan of the dataset matches sub-c/anat'),
        (f'{B}_desc-brain_mask.mgz', 'must be NIfTI files'),
        (f'sub-b{MASK}', 'is in the wrong folder'),
        (f'{B}_dseg.nii.gz', 'has labels but no brain mask for sub-b'),
    ],
)
def test_a_file_that_is_not_used_is_named(tmp_path, name, warning):
    (said,) = planned(tmp_path, [A + MASK, name]).warnings
    assert warning in said
    assert planned(tmp_path, [], ['sub-a']).warnings == [], "another job's concern"


def test_two_masks_or_a_link_to_the_output_fail_their_scans_alone(tmp_path):
    written = write_dataset(tmp_path / 'out', [B + MASK]) / f'{B}{MASK}'
    (tmp_path / 'edits').mkdir()
    (tmp_path / 'edits/sub-b').symlink_to(written.parents[1])
    plan = planned(tmp_path, [A + MASK, f'{A}_desc-brain_mask.nii'])
    assert [job.scan.path.name for job in plan.jobs] == ['sub-a_T2w.nii']
    assert 'both are for sub-a_T1w.nii' in plan.failures[0].message
    assert 'which this run would overwrite' in plan.failures[1].message


def test_a_folder_without_masks_is_refused(tmp_path):
    with pytest.raises(BidsUnetError, match='edits: holds no brain masks'):
        planned(tmp_path, [f'{A}_dseg.nii.gz'])
