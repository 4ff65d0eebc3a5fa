"""A header's orientation holds unless another pose is plainly better."""

import nibabel as nb
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bids_unet import BidsUnetError, segment
from bids_unet._api import _read
from bids_unet.image._geometry import ROTATIONS, Grid, make_affine, sample_on_grid
from bids_unet.image._orientation import axis_codes
from bids_unet.image._registration import Alignment
from bids_unet.inference.steps._header import GeometryOverrides, upright_linear
from bids_unet.inference.steps._locate import Localisation, _turned, choose_pose, locate
from bids_unet.models._select import choose_model
from bids_unet.models._store import load_model


def pose(degrees, confidence, fit=0.95):
    turn = Rotation.from_euler('x', degrees, degrees=True).as_matrix()
    return Localisation(None, None, Alignment(make_affine(turn), fit), confidence / fit)


def test_turning_an_array_is_resampling_it_on_a_turned_grid():
    volume = np.random.default_rng(0).random((4, 6, 8))
    grid = Grid.centred(np.zeros(3), volume.shape, 1)
    for turn in ROTATIONS:
        turned = _turned(volume, turn)
        target = Grid.centred(np.zeros(3), turned.shape, 1).moved(make_affine(turn))
        np.testing.assert_allclose(turned, sample_on_grid(volume, grid, target), atol=1e-5)


@pytest.mark.parametrize(
    ('poses', 'winner'),
    [
        pytest.param([(10, 0.7), (90, 0.75)], 0, id='a narrow lead'),
        pytest.param([(10, 0.7), (90, 0.82, 0.9)], 0, id='a worse fit'),
        pytest.param([(10, 0.4), (90, 0.7), (180, 0.65)], 0, id='two weak guesses'),
        pytest.param([(70, 0.55), (40, 0.5)], 1, id='a drift from the header'),
        pytest.param([(90, 0.55)], None, id='one very weak guess'),
        pytest.param([(10, 0.75), (180, 0.94, 0.98), (90, 0.79)], 1, id='a strong pose'),
        pytest.param([(90, 0.7), (100, 0.68), (180, 0.3)], 0, id='a weak one that stands out'),
    ],
)
def test_the_choice_of_a_pose(poses, winner):
    found = [pose(*one) for one in poses]
    assert choose_pose(found) is (None if winner is None else found[winner])


@pytest.mark.parametrize(
    ('name', 'species', 'contrast', 'true'),
    [
        ('hard/human/ge_CT.nii.gz', 'human', 'CT', 'LAS'),
        ('hard/mouse/slab_bold.nii.gz', 'mouse', 'bold', 'RIA'),
        ('bids/rodents/sub-townes/anat/sub-townes_T2w.nii.gz', 'mouse', 'T2w', 'RPI'),
    ],
)
def test_real_headers_right_and_wrong(data, name, species, contrast, true):
    model = load_model(choose_model(species, contrast, None).folder, 'cpu')
    found = locate(_read(data / name, None), model, GeometryOverrides())
    assert axis_codes(upright_linear(found.scan, found.alignment.rotation)[0]) == true


def test_half_a_brain_of_an_unnamed_contrast_keeps_its_header(data):
    result = segment(data / 'odd/dcmqa_cor_asc_35sl_16.nii', voxel_scale=1)
    assert (result.orientation, result.verdict, result.has_tissues) == ('LSP', 'pass', False)
    assert 'No brain was found in it as a T1w scan' in result.assumptions[0]
    assert 450 < result.volumes[0].mm3 / 1000 < 850


def test_a_thin_slab_is_told_its_coverage(data):
    slab = nb.load(data / 'hard/human/slab_T1w.nii.gz')
    with pytest.raises(BidsUnetError, match='covers only 18 mm') as error:
        segment(slab, orientation='header')
    assert 'looks like' not in str(error.value)
