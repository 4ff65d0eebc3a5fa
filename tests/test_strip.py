"""`bids-unet segment` in place of mri_synthstrip."""

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bids_unet.cli._main import main
from bids_unet.inference.steps._mask_border import grown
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

    assert main(['segment', str(source), '-m', str(mask), '-b', '3']) == 0
    assert dice(voxels(mask), ndimage.binary_dilation(tissues)) > 0.98
    assert voxels(mask).sum() > 1.06 * np.count_nonzero(tissues)


@given(st.integers(-3, 4), st.sampled_from([0.1, 1, 2]))
def test_a_border_moves_each_face_by_its_millimetres(steps, size):
    mask = np.pad(np.ones((9, 9, 9), bool), 6)
    assert grown(mask, steps * size, np.full(3, size))[10, 10].sum() == 9 + 2 * steps


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        (['-o', '{source}'], 'is an input'),
        (['-o', '{folder}/a.nii', '-m', '{folder}/a.nii'], 'the other output'),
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
