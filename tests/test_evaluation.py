"""`bids-unet evaluate`, and its metrics against MedPy's."""

import json

import nibabel as nb
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from medpy.metric import binary
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_unet.cli._main import main
from bids_unet.evaluation._metrics import map_metrics, region_metrics
from bids_unet.evaluation._statistics import holm, icc
from helpers import table, voxels
from studies import write_derivative


@given(st.integers(0, 1000), st.tuples(*[st.floats(0.05, 5)] * 3))
def test_region_metrics_equal_medpys(seed, spacing):
    noise = np.random.default_rng(seed).normal(size=(2, 14, 17, 11))
    first, second = ndimage.gaussian_filter(noise, 1.5, axes=(1, 2, 3)) > 0.02
    turned = Rotation.random(random_state=seed).as_matrix() * spacing
    assert region_metrics(first, second, turned) == pytest.approx(
        {
            'dice': binary.dc(first, second),
            'jaccard': binary.jc(first, second),
            'hausdorff': binary.hd(first, second, spacing),
            'hausdorff95': binary.hd95(first, second, spacing),
            'mean_surface_distance': binary.assd(first, second, spacing),
        }
    )


def test_map_metrics_equal_pandas_and_scikit_learns():
    from pandas import Series
    from sklearn.metrics import mean_squared_error

    first, noise = np.random.default_rng(0).random((2, 500)).round(1)
    second = (first + noise) ** 2 / 4
    assert map_metrics(first, second) == pytest.approx(
        {
            'pearson': Series(first).corr(Series(second)),
            'spearman': Series(first).rank().corr(Series(second).rank()),
            'mse': mean_squared_error(first, second),
        }
    )


def test_icc_of_shrout_and_fleiss_and_holm():
    scores = [[9, 2, 5, 8], [6, 1, 3, 2], [8, 4, 6, 8], [7, 1, 2, 6], [10, 5, 6, 9], [6, 2, 4, 7]]
    assert icc(np.array(scores)) == pytest.approx(0.29, abs=0.005)
    assert holm([0.04, 0.01, 0.03]) == pytest.approx([0.06, 0.03, 0.06])


@pytest.fixture(scope='module')
def head(brain):
    """A mask, three tissues and an affine, at 4 mm."""
    small = brain.slicer[::2, ::2, ::2]
    values = voxels(small) / voxels(small).max()
    tissues = np.select([values > 0.8, values > 0.5, values > 0], [2, 1, 3]).astype(np.uint8)
    return tissues > 0, tissues, small.affine


def evaluate(root, *arguments):
    folders = [str(root / name) if (root / name).is_dir() else name for name in arguments]
    return main(['evaluate', *folders, '-o', str(root / 'out')])


def test_two_methods_with_their_tests_and_error_maps(head, tmp_path, capsys):
    mask, _, affine = head
    left_front = np.zeros_like(mask)
    left_front[: mask.shape[0] // 2, 2 * mask.shape[1] // 3 :] = True
    for number in range(6):
        # Each head lies another way, and one has a header that is wrong by a quarter turn.
        turn = Rotation.from_euler('xz', [90 if number == 2 else 4 * number, 3 * number], True)
        moved = nb.affines.from_matvec(turn.as_matrix(), [number, 9, 0]) @ affine
        name = f'sub-{number}_desc-brain_mask'
        write_derivative(tmp_path / 'truth', name, mask, moved)
        write_derivative(tmp_path / '=clips', name, mask & ~left_front, moved)
        if number < 5:
            write_derivative(tmp_path / 'exact', f'sub-{number}_run-1_mask', mask, moved)
    assert evaluate(tmp_path, 'truth', '=clips', 'exact') == 0
    assert 'exact has no desc-brain_mask of sub-5' in capsys.readouterr().err

    out = tmp_path / 'out'
    exact = [row['dice'] for row in table(out / 'metrics.tsv') if row['method'] == 'exact']
    assert exact == ['1'] * 5 + ['0']
    tests = {row['metric']: row for row in table(out / 'wilcoxon.tsv')}
    assert (tests['hausdorff']['method'], float(tests['hausdorff']['p'])) == ("'=clips", 2 / 2**5)
    assert (tests['dice']['subjects'], float(tests['dice']['statistic'])) == ('6', 6)
    missed = nb.load(out / 'maps/human_=clips_false_negative.nii.gz')
    x, y, _ = nb.affines.apply_affine(missed.affine, np.argwhere(voxels(missed) > 0.95)).mean(0)
    assert x < -15 < 25 < y
    assert voxels(out / 'maps/human_=clips_false_positive.nii.gz').max() == 0
    assert (out / 'evaluation.html').read_text().count('class="box"') == 10


def test_another_tools_label_order_grid_and_names(head, tmp_path):
    _, tissues, affine = head
    gray = ndimage.gaussian_filter(np.float32(tissues == 1), 1)
    write_derivative(tmp_path / 'truth', 'sub-1_dseg', tissues, affine)
    write_derivative(tmp_path / 'truth', 'sub-1_label-GM_probseg', gray, affine)
    flip = np.array([[1, -1], [0, 1], [2, 1]])
    for name, values in (
        ('desc-fast_dseg', np.uint8([0, 2, 3, 1])[tissues]),
        ('label-GM_probseg', gray / 2),
    ):
        other = nb.Nifti1Image(values, affine).as_reoriented(flip)
        write_derivative(tmp_path / 'tool', f'sub-1_{name}', voxels(other), other.affine)
    write_derivative(tmp_path / 'tool', 'sub-1_space-MNI152_dseg', 0 * tissues, affine)
    (tmp_path / 'tool/desc-fast_dseg.tsv').write_text(
        'index\tname\n1\tCSF\n2\tGrey matter\n3\tWM\n'
    )
    assert evaluate(tmp_path, 'truth', 'tool', '--rename', 'desc-fast_dseg=dseg') == 0
    *labels, maps = table(tmp_path / 'out/metrics.tsv')
    assert [(row['dice'], row['status']) for row in labels] == [('1', 'resampled')] * 3
    assert float(maps['pearson']) == pytest.approx(1)
    assert float(maps['mse']) == pytest.approx(np.square(gray[gray > 0] / 2).mean(), rel=1e-4)


def test_distances_are_in_true_millimetres_and_a_bad_file_stops_nothing(head, tmp_path, capsys):
    mask, _, affine = head
    for subject in ('sub-1', 'sub-2'):
        write_derivative(tmp_path / 'truth', f'{subject}_desc-brain_mask', mask, affine)
        shifted = np.roll(mask, 1, 0)
        path = write_derivative(tmp_path / 'tool', f'{subject}_desc-brain_mask', shifted, affine)
    path.write_bytes(path.read_bytes()[:300])
    sidecar = {'AssumedOrientation': 'RAS', 'AssumedVoxelSize': [0.4] * 3}
    (tmp_path / 'tool/sub-1/anat/sub-1_desc-brain_mask.json').write_text(json.dumps(sidecar))
    nb.save(nb.Nifti1Image(np.uint8(mask), affine), tmp_path / 'tpl-Own_mask.nii')
    assert evaluate(tmp_path, 'truth', 'tool', '--template', f'{tmp_path}/tpl-Own_mask.nii') == 1
    assert f'{path}: is truncated' in capsys.readouterr().err
    good, bad = table(tmp_path / 'out/metrics.tsv')
    assert (float(good['hausdorff']), bad['dice']) == (pytest.approx(0.4), '0')
    extra = voxels(tmp_path / 'out/maps/tpl-Own_tool_false_positive.nii.gz')
    assert extra[shifted & ~mask].mean() > 0.8


def test_sessions_are_aligned_before_they_are_compared(head, tmp_path):
    _, tissues, affine = head
    turn = nb.affines.from_matvec(
        Rotation.from_euler('xy', [14, -8], True).as_matrix(), [20, -9, 5]
    )
    for number in range(3):
        own = np.diag([1 + number / 10] * 3 + [1]) @ affine
        write_derivative(tmp_path / 'tool', f'sub-{number}_ses-2_dseg', tissues, own)
        write_derivative(tmp_path / 'tool', f'sub-{number}_ses-10_dseg', tissues, turn @ own)
    assert evaluate(tmp_path, 'tool') == 0
    assert table(tmp_path / 'out/retest.tsv')[0]['second_scan'] == 'sub-0_ses-10'
    summary = table(tmp_path / 'out/retest_summary.tsv')
    assert [row['label'] for row in summary] == [
        'Gray matter',
        'White matter',
        'Cerebrospinal fluid',
    ]
    for row in summary:
        assert [float(row[name]) for name in ('icc', 'dice')] == pytest.approx([1, 1], abs=1e-3)


def test_folders_with_nothing_in_common_are_refused(head, tmp_path, capsys):
    write_derivative(tmp_path / 'truth', 'sub-1_dseg', *head[1:])
    write_derivative(tmp_path / 'tool', 'sub-1_acq-T2w_dseg', *head[1:])
    assert evaluate(tmp_path, 'truth', 'tool') == 1
    assert 'has no file with the name of one in' in capsys.readouterr().err
    assert not (tmp_path / 'out').exists()
