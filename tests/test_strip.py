"""`bids-unet segment` in place of mri_synthstrip."""

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bids_unet.cli._main import main
from bids_unet.cli._segment import make_parser
from bids_unet.image._io import load_image, save_image
from bids_unet.image._scan import read_scan
from bids_unet.image._stripping import in_format_of, stripped
from bids_unet.inference.steps._mask_border import grown, signed_distance
from helpers import demo_image, dice, voxels


def test_the_flags_of_synthstrip(labelled, tmp_path):
    source, brain, mask = labelled / 'brain_T1w.nii.gz', tmp_path / 'a.mgz', tmp_path / 'b.nii'
    assert main(['segment', '-i', str(source), '-o', str(brain), '-m', str(mask), '--no-csf']) == 0
    assert sorted(tmp_path.iterdir()) == [brain, mask]
    np.testing.assert_array_equal(voxels(brain), voxels(source) * voxels(mask))
    np.testing.assert_allclose(nb.load(brain).affine, nb.load(source).affine)
    tissues, kept = voxels(labelled / 'tissues.nii.gz'), voxels(mask) > 0
    assert kept[(tissues == 1) | (tissues == 2)].mean() > 0.999
    rim = (tissues > 0) & ~ndimage.binary_erosion(tissues)
    assert not kept[rim & (tissues == 3)].any()
    gray, white = (one / one.max() for one in map(voxels, map(demo_image, ('gm', 'wm'))))
    is_fluid = (1 - gray - white > np.maximum(gray, white)) & (voxels(source) > 0)
    assert 0.01 < is_fluid[kept].mean() < 0.045
    assert kept[40:58, 45:75, 42:48].all(), 'the ventricles stay'


def test_a_series_stays_a_series(labelled, tmp_path):
    volume, tissues = nb.load(labelled / 'brain_T1w.nii.gz'), voxels(labelled / 'tissues.nii.gz')
    values = np.int16(voxels(volume)[..., None] * 900 / voxels(volume).max() * [1, 2, 3])
    series = nb.Nifti1Image(values, volume.affine)
    series.header['pixdim'][4] = 0.8
    source, out, mask, distance = (tmp_path / f'{name}.nii' for name in 'iomd')
    nb.save(series, source)
    options = ('-i', source, '-o', out, '-m', mask, '-d', distance, '-b', 3, '-t', 1, '-f', -1)
    assert main(['segment', *map(str, options)]) == 0
    np.testing.assert_array_equal(voxels(out), np.where(voxels(mask)[..., None], values, -1))
    assert nb.load(out).header.get_zooms() == series.header.get_zooms()
    assert nb.load(out).get_data_dtype() == np.int16
    np.testing.assert_array_equal(voxels(distance) < 3, voxels(mask))
    assert -75 < voxels(distance).min() < -45, 'half the height of a brain'
    assert dice(voxels(mask), ndimage.binary_dilation(tissues)) > 0.98
    assert voxels(mask).sum() > 1.06 * np.count_nonzero(tissues)


@given(st.integers(-3, 4), st.sampled_from([0.1, 1, 2]))
def test_a_border_moves_each_face_by_its_millimetres(steps, size):
    mask = np.pad(np.ones((9, 9, 9), bool), 6)
    assert grown(mask, steps * size, np.full(3, size))[10, 10].sum() == 9 + 2 * steps


@given(st.integers(-6, 8), st.sampled_from([(1, 1, 1), (2, 2, 2), (0.5, 0.5, 3)]))
def test_the_distance_map_gives_the_mask_of_every_border(halves, spacing):
    mask = np.pad(np.ones((9, 9, 9), bool), ((6, 6), (6, 6), (0, 6)))
    distance = signed_distance(mask, np.array(spacing), 1)
    expected = grown(mask, halves / 2, np.array(spacing))
    np.testing.assert_array_equal(distance < 1 + halves / 2, expected)


@pytest.mark.parametrize('ending', ['.nii', '.mgz'])
@pytest.mark.parametrize('kind', ['scaled', 'unsigned', 'MGZ'])
def test_a_series_keeps_its_values_and_repetition_time(tmp_path, kind, ending):
    values = np.random.default_rng(0).integers(0, 200, (9, 10, 11, 3), np.uint8)
    if kind == 'MGZ':
        image = nb.MGHImage(values, np.eye(4))
        image.header['tr'] = 1500
    else:
        image = nb.Nifti1Image(values / 7 if kind == 'scaled' else values, np.eye(4), dtype='u1')
        image.header['pixdim'][4] = 1.5
        image.header.set_xyzt_units('mm', 'sec')
    source = load_image(save_image(image, tmp_path / ('a.mgz' if kind == 'MGZ' else 'a.nii')))
    scan, path = read_scan(source), tmp_path / f'b{ending}'
    mask = scan.image_of(np.uint8(scan.voxels > scan.voxels.mean()))
    result = nb.load(save_image(in_format_of(path, stripped(source, mask, -5)), path))
    expected = np.where(voxels(mask)[..., None], source.get_fdata(), -5)
    np.testing.assert_allclose(voxels(result), expected, rtol=1e-6)
    in_ms = ending == '.mgz' or result.header.get_xyzt_units()[1] == 'msec'
    assert result.header.get_zooms()[3] == (1500 if in_ms else 1.5)


def test_threads_and_gpu():
    plain, given = (make_parser().parse_args(flags) for flags in ([], ['-t', '3', '-g']))
    assert (plain.omp_nthreads, plain.device) == (None, 'cpu')
    assert (given.omp_nthreads, given.device) == (3, 'cuda')


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        (['-o', '{source}'], 'is an input'),
        (['-o', '{folder}/a.nii', '-m', '{folder}/a.nii'], 'the other output'),
        (['-m', '{folder}/a.nii', '-d', '{folder}/a.nii'], 'the other output'),
        (['-d', '{folder}/a.png'], 'names no image'),
        (['-m', '{folder}/a.nii', '-f', '3'], 'for the stripped scan'),
        (['-m', '{folder}/a.png'], 'names no image'),
        (['-o', '{folder}', '--no-csf'], 'change no derivative'),
    ],
)
def test_bad_targets_are_refused(labelled, tmp_path, capsys, options, cause):
    source = labelled / 'brain_T1w.nii.gz'
    options = [option.format(source=source, folder=tmp_path) for option in options]
    assert main(['segment', str(source), *options]) == 1
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
