"""The Python API, with the shipped human model."""

import nibabel as nb
import numpy as np
import pytest
from scipy import ndimage

import bids_unet
from bids_unet._qc_metrics import SCAN_METRICS
from bids_unet.workflows import init_segmentation_wf
from helpers import dice, real_scan, voxels
from perturbations import disturbed, volume_changes

SIDES = [(10, 49), (11, 50), (12, 51), (13, 52), (17, 53), (18, 54), (4, 43)]


@pytest.fixture(scope='module')
def result(brain):
    return bids_unet.segment(brain)


def test_a_good_scan_passes(brain, result):
    assert (result.verdict, result.warnings) == ('pass', ())
    assert result.quality.keys() == SCAN_METRICS.keys()
    assert dice(voxels(result.mask), voxels(brain)) > 0.93
    assert result.volumes[0].mm3 == pytest.approx(8 * voxels(result.mask).sum())
    assert list(result.probabilities) == ['GM', 'WM', 'CSF']


def test_the_same_scan_gives_the_same_labels(brain, result):
    again = bids_unet.segment(brain)
    for name in ('regions', 'tissue5', 'tissue5_probabilities'):
        np.testing.assert_array_equal(voxels(getattr(again, name)), voxels(getattr(result, name)))


def test_asking_only_for_the_mask_gives_the_same_one(brain, result):
    quick = bids_unet.segment(brain, mask_only=True)
    np.testing.assert_array_equal(voxels(quick.mask), voxels(result.mask))
    assert (quick.verdict, quick.volumes, quick.has_tissues) == ('pass', result.volumes[:1], False)
    with pytest.raises(bids_unet.BidsUnetError, match='without mask_only'):
        _ = quick.tissues


def test_volumes_hardly_move_with_pose_shading_and_noise(data):
    image = nb.load(real_scan(data, 'human-labelled', 'oasis1000'))
    first = bids_unet.segment(image)
    second = bids_unet.segment(disturbed(image, first.mask, seed=0))
    assert np.abs(volume_changes(first, second)).max() < 1


def test_uncertainty_lies_at_the_borders(result):
    doubt, white = voxels(result.uncertainty), voxels(result.tissues) == 2
    core = ndimage.binary_erosion(white, iterations=2)
    assert doubt[core].mean() < 0.02 < 0.08 < doubt[white & ~ndimage.binary_erosion(white)].mean()
    assert doubt[voxels(result.mask) == 0].max() > 0.4


# test_images.py shows that all 48 orders give the networks the same input.
@pytest.mark.parametrize('codes', ['PIL', 'SRP'])
def test_the_axis_order_changes_nothing_and_left_stays_left(brain, result, codes):
    order = nb.orientations.ornt_transform(
        nb.io_orientation(brain.affine), nb.orientations.axcodes2ornt(codes)
    )
    other = bids_unet.segment(brain.as_reoriented(order))
    regions = other.regions
    assert ''.join(nb.aff2axcodes(regions.affine)) == codes
    for name in ('regions', 'tissue5_probabilities'):
        canonical = nb.as_closest_canonical(getattr(other, name))
        np.testing.assert_array_equal(voxels(canonical), voxels(getattr(result, name)))
    for left, right in SIDES:
        centres = [ndimage.center_of_mass(voxels(regions) == code) for code in (left, right)]
        left_x, right_x = nb.affines.apply_affine(regions.affine, centres)[:, 0]
        assert left_x < -5 < 5 < right_x


def test_a_skull_stripped_scan_gets_the_same_mask_as_its_head(data):
    head = bids_unet.segment(real_scan(data, 'human-t1', 'ixi013'))
    assert dice(voxels(bids_unet.segment(head.brain).mask), voxels(head.mask)) > 0.97


def test_the_workflow_runs_inside_another(brain, result, tmp_path):
    from nipype import Workflow

    nb.save(brain, tmp_path / 'scan.nii')
    inner = init_segmentation_wf()
    inner.inputs.inputnode.in_file = str(tmp_path / 'scan.nii')
    outer = Workflow('outer', base_dir=str(tmp_path))
    outer.config['execution']['remove_unnecessary_outputs'] = False
    outer.add_nodes([inner])
    (node,) = outer.run().nodes
    assert dice(voxels(nb.load(node.result.outputs.mask)), voxels(result.mask)) > 0.999
    assert len(node.result.outputs.probabilities) == 3
    assert 'human-t1w' in inner.visit_desc()
