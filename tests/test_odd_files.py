"""Files as scanners, converters and people leave them."""

import gzip
import json
import shutil

import nibabel as nb
import numpy as np
import pytest
import SimpleITK
from scipy import ndimage
from scipy.spatial.transform import Rotation

import bids_unet
from bids_unet import BidsUnetError
from bids_unet.cli._main import main
from bids_unet.image._background import darken_background
from bids_unet.image._io import MOST_VOXELS, load_image, save_image
from bids_unet.image._scan import read_scan
from helpers import dice, errors_of, real_mask, real_scan, run_cli, voxels, write_dataset


@pytest.fixture(scope='module')
def head(data):
    """A whole head, and its reference mask."""
    image = nb.load(real_scan(data, 'human-t1', 'ixi013'))
    mask = voxels(real_mask(data, 'human-t1', 'ixi013')) > 0
    image = nb.Nifti1Image(image.get_fdata(dtype=np.float32), image.affine)
    order = nb.io_orientation(image.affine)
    return image.as_reoriented(order), nb.orientations.apply_orientation(mask, order)


def assert_itk_finds_one_geometry(source, output):
    ours, theirs = (SimpleITK.ReadImage(str(path)) for path in (output, source))
    directions = np.reshape(theirs.GetDirection(), (theirs.GetDimension(), -1))[:3, :3]
    assert ours.GetSize() == theirs.GetSize()[:3]
    assert ours.GetSpacing() == pytest.approx(theirs.GetSpacing()[:3], rel=1e-5)
    assert ours.GetOrigin() == pytest.approx(theirs.GetOrigin()[:3], abs=1e-3)
    assert ours.GetDirection() == pytest.approx(directions.ravel(), abs=1e-4)


def stored_as(how, values, affine, folder):
    name = {'compressed': 'a.nii.gz', 'MGZ': 'a.mgz', 'pair': 'a.img'}.get(how, 'a.nii')
    kinds = {'NIfTI-2': nb.Nifti2Image, 'MGZ': nb.MGHImage, 'pair': nb.Nifti1Pair}
    header = nb.Nifti1Header(endianness='>') if how == 'big-endian' else None
    unit = {'meter': 1e-3, 'micron': 1e3}.get(how, 1)
    values = values[..., None] if how == 'singleton' else values
    image = kinds.get(how, nb.Nifti1Image)(values, np.diag([unit] * 3 + [1]) @ affine, header)
    if how == 'scaled integers':
        image.set_data_dtype(np.int16)
    elif unit != 1:
        image.header.set_xyzt_units(how)
    elif how == 'qform only':
        image.set_qform(affine, 1)
        image.set_sform(None, 0)
    elif how == 'conflict':
        image.set_qform(np.diag([-1, 1, 1, 1]) @ affine, 1, update_affine=False)
    nb.save(image, folder / name)
    return folder / name


@pytest.mark.parametrize(
    'how',
    [
        *('sform only', 'qform only', 'conflict', 'compressed', 'NIfTI-2', 'MGZ', 'pair'),
        *('scaled integers', 'big-endian', 'meter', 'micron', 'singleton'),
    ],
)
def test_every_way_to_store_an_oblique_scan_reads_alike(how, tmp_path):
    """The networks see only `voxels` and `grid`, so equal ones give equal results."""
    linear = Rotation.from_euler('xyz', [12, -7, 20], degrees=True).as_matrix() * [-0.9, 1.1, 3]
    values = np.random.default_rng(0).random((9, 10, 11), np.float32)
    affine = nb.affines.from_matvec(linear, [-31.3, 7.7, 102.1])
    expected, path = (
        read_scan(nb.Nifti1Image(values, affine)),
        stored_as(how, values, affine, tmp_path),
    )
    scan = read_scan(load_image(path))
    np.testing.assert_allclose(scan.voxels, expected.voxels, atol=1e-4)
    np.testing.assert_allclose(scan.grid.affine, expected.grid.affine, atol=1e-4)
    assert bool(scan.caveats) == (how == 'conflict')
    output = save_image(scan.image_of(np.uint8(scan.voxels > 0.5)), tmp_path / 'out.nii.gz')
    if how in ('NIfTI-2', 'MGZ'):  # which ITK does not read
        path = stored_as('compressed', values, affine, tmp_path)
    assert_itk_finds_one_geometry(path, output)


def test_without_either_form_the_voxel_sizes_still_hold(tmp_path):
    image = nb.Nifti1Image(np.random.default_rng(0).random((9, 10, 11), np.float32), None)
    image.header.set_zooms((1, 2, 3))
    scan = read_scan(load_image(save_image(image, tmp_path / 'a.nii')))
    assert scan.grid.spacing.tolist() == [1, 2, 3]
    assert 'no qform or sform' in scan.caveats[0]
    output = save_image(scan.image_of(scan.voxels), tmp_path / 'out.nii')
    assert_itk_finds_one_geometry(tmp_path / 'a.nii', output)


def test_a_series_says_which_volumes_were_used(tmp_path):
    values = np.random.default_rng(0).random((9, 10, 11, 4), np.float32)
    path = save_image(nb.Nifti1Image(values, np.eye(4)), tmp_path / 'a_dwi.nii.gz')
    assert read_scan(load_image(path)).corrections == ('The mean of 4 volumes was segmented.',)
    (tmp_path / 'a_dwi.bval').write_text('0 1000 5 1000\n')
    scan = read_scan(load_image(path))
    assert 'the 2 b=0 volumes' in scan.corrections[0]
    np.testing.assert_allclose(scan.voxels, values[..., ::2].mean(3))


@pytest.mark.parametrize(
    ('name', 'options', 'millilitres'),
    [
        ('mne_T1.mgz', (), (1200, 1800)),
        # The front half of a brain.
        (
            'dcmqa_cor_asc_35sl_16.nii',
            ('--contrast', 'bold', '--orientation', 'header'),
            (450, 850),
        ),
        ('mouse_bold.nii.gz', ('--species', 'mouse'), (0.25, 0.65)),
    ],
)
def test_real_odd_files(data, tmp_path, name, options, millilitres):
    source = data / 'odd' / name
    assert main(['segment', str(source), '-o', str(tmp_path), '--mask-only', *options]) == 0
    (mask,) = tmp_path.glob('*_mask.nii.gz')
    sidecar = json.loads(next(tmp_path.glob('*_mask.json')).read_text())
    volume = voxels(mask).sum() * np.prod(sidecar['AssumedVoxelSize']) / 1000
    assert millilitres[0] < volume < millilitres[1]
    np.testing.assert_allclose(nb.load(mask).affine, nb.load(source).affine, atol=1e-4)
    if not name.endswith('.mgz'):
        assert_itk_finds_one_geometry(source, mask)


def test_a_defaced_scan_with_negative_and_invalid_voxels(head):
    image, reference = head
    values = voxels(image).copy()
    is_face = ndimage.distance_transform_edt(~reference) > 3
    is_face[:, : values.shape[1] * 6 // 10] = is_face[..., values.shape[2] * 6 // 10 :] = False
    values[is_face] = 0
    values = (values - values.mean()) / values.std()
    values.flat[::997], values.flat[::1999] = np.nan, -np.inf
    result = bids_unet.segment(nb.Nifti1Image(values, image.affine))
    assert (result.verdict, len(result.corrections)) == ('pass', 2)
    assert dice(voxels(result.mask), reference) > 0.96
    kept = np.where(np.isfinite(values) & (voxels(result.mask) > 0), values, 0)
    np.testing.assert_array_equal(voxels(result.brain), kept)


def test_a_partial_scan_is_segmented_and_says_so(head):
    image, reference = head
    top = int(ndimage.center_of_mass(reference)[2]) + 5
    result = bids_unet.segment(image.slicer[..., :top])
    assert dice(voxels(result.mask), reference[..., :top]) > 0.95
    assert result.verdict == 'pass'
    assert 'outside the field of view' in result.warnings[0]


def simulate_mp2rage(t1w, reference):
    """Two noisy inversions whose ratio follows a real T1w, combined as the scanner does."""
    relative = t1w / np.percentile(t1w[reference], 80)
    density = np.maximum((4 * relative - 0.4).clip(0, 1), reference)
    contrast = np.interp(relative, [0, 0.25, 0.65, 1, 2], [-0.5, -0.45, -0.1, 0.25, 0.48])
    noise = np.random.default_rng(0).normal(0, 0.02, (2, 2, *t1w.shape))
    first = density * np.tan(np.arcsin(2 * contrast) / 2) + noise[0, 0] + 1j * noise[0, 1]
    second = density + noise[1, 0] + 1j * noise[1, 1]
    uni = (first.conj() * second).real / (abs(first) ** 2 + abs(second) ** 2)
    return np.int16(4095 * (uni + 0.5)), np.float32(1000 * abs(second))


def test_mp2rage_with_and_without_its_second_inversion(head, tmp_path):
    image, reference = head
    uni, second = (
        nb.Nifti1Image(v, image.affine) for v in simulate_mp2rage(voxels(image), reference)
    )
    scans = {
        'sub-with/anat/sub-with_UNIT1.nii': uni,
        'sub-with/anat/sub-with_inv-2_part-mag_MP2RAGE.nii': second,
        'sub-without/anat/sub-without_T1w.nii': uni,
    }
    dataset = write_dataset(tmp_path / 'bids', scans)
    assert main([str(dataset), str(tmp_path / 'out'), 'participant', '--nprocs', '1']) == 0
    for subject, words in (('sub-with', 'by the second inversion'), ('sub-without', 'roughness')):
        stem = tmp_path / 'out' / subject / 'anat' / subject
        sidecar = json.loads(stem.with_name(f'{subject}_dseg.json').read_text())
        assert (sidecar['ModelName'], sidecar['Verdict']) == ('human-t1w', 'pass')
        assert words in sidecar['HeaderCorrections'][0]
        assert dice(voxels(stem.with_name(f'{subject}_desc-brain_mask.nii.gz')), reference) > 0.95


def test_no_real_scan_is_taken_for_mp2rage_or_shifted(data):
    for path in (*data.glob('odd/*'), *data.glob('bids/ro*/sub-*/anat/*.nii.gz')):
        scan = read_scan(load_image(path))
        assert darken_background(scan, lambda: None) is scan, path


@pytest.mark.parametrize(
    ('shape', 'cause'),
    [
        ((2000, 2000, 2000), f'the limit is {MOST_VOXELS:,}'),
        ((200, 200, 200, 30000), 'in a series'),
        ((800, 1000, 700), 'shorter than its header says'),  # a macaque's head at 0.1 mm
    ],
)
def test_a_huge_image_is_refused_from_its_header(tmp_path, shape, cause):
    header = nb.Nifti1Header()
    header.set_data_shape(shape)
    (tmp_path / 'a.nii.gz').write_bytes(gzip.compress(header.binaryblock + bytes(1000)))
    capped = ('bash', '-c', 'ulimit -v 600000 && exec "$@"', '-')
    process = run_cli(
        *('segment', tmp_path / 'a.nii.gz', '-o', tmp_path),
        before=capped,
        PYTHONPROFILEIMPORTTIME='1',
        OPENBLAS_NUM_THREADS='1',
    )
    assert cause in errors_of(process)[0]
    assert 'torch' not in process.stderr


@pytest.mark.parametrize(
    ('pointer', 'remedy'),
    [(b'/annex/objects/MD5E-s1--0.nii\n', 'datalad get'), (b'version https://git-lfs', 'lfs pull')],
)
def test_a_pointer_in_place_of_a_file(tmp_path, pointer, remedy):
    (tmp_path / 'a.nii').write_bytes(pointer)
    with pytest.raises(BidsUnetError, match=f'a.nii: its content was not fetched.*{remedy}'):
        load_image(tmp_path / 'a.nii')


def test_a_datalad_dataset_with_one_scan_fetched(brain, tmp_path, capsys):
    dataset = write_dataset(tmp_path / 'bids', {'.git/annex/objects/MD5E-1.nii.gz': brain})
    for number in '12':
        link = dataset / f'sub-{number}/anat/sub-{number}_T1w.nii.gz'
        link.parent.mkdir(parents=True)
        link.symlink_to(f'../../.git/annex/objects/MD5E-{number}.nii.gz')
    command = [str(dataset), str(tmp_path / 'out'), 'participant', '--mask-only', '--nprocs', '1']
    assert main(command) == 1
    assert 'sub-2_T1w.nii.gz: is a link to a missing file. In a DataLad' in capsys.readouterr().err
    sidecar = json.loads((tmp_path / 'out/sub-1/anat/sub-1_desc-brain_mask.json').read_text())
    assert sidecar['Sources'] == ['bids:raw:sub-1/anat/sub-1_T1w.nii.gz']
    shutil.rmtree(tmp_path / 'out')
    (dataset / 'participants.tsv').symlink_to('.git/annex/objects/MD5E-3.tsv')
    assert main(command) == 1
    assert 'participants.tsv: is a link to a missing file' in capsys.readouterr().err
