"""The Bayesian method's mathematics, and its deformation as other tools read it."""

import nibabel as nb
import numpy as np
import pytest
import torch
from scipy import linalg, ndimage, stats
from scipy.spatial.transform import Rotation

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Grid
from bids_unet.image._scan import read_scan
from bids_unet.inference.published._deformation import Deformation
from bids_unet.networks import _bayesian as bayesian


def smooth_velocity(side, amplitude):
    noise = np.random.default_rng(0).standard_normal((3, side - 2, side - 2, side - 2))
    padded = np.pad(ndimage.gaussian_filter(noise, 2, axes=(1, 2, 3)), [(0, 0)] + [(1, 1)] * 3)
    padded *= np.hanning(side)[:, None, None] * np.hanning(side)[:, None] * np.hanning(side)
    return torch.tensor(amplitude * padded / np.abs(padded).max(), dtype=torch.float32)[None]


def test_scaling_and_squaring_gives_the_exponential():
    matrix = np.array([[0.1, -0.3, 0], [0.3, 0, 0.1], [0, 0.05, -0.2]])
    points = np.indices((17, 17, 17)) - 8.0
    velocity = torch.tensor(np.tensordot(matrix, points, 1), dtype=torch.float32)
    expected = np.tensordot(linalg.expm(matrix) - np.eye(3), points, 1)
    middle = np.s_[:, 5:12, 5:12, 5:12]
    found = bayesian.integrate(velocity[None])[0].numpy()
    np.testing.assert_allclose(found[middle], expected[middle], atol=0.01)


def test_the_loss_is_equation_8():
    rng, side, stiffness = np.random.default_rng(0), 16, 10.0
    image = rng.random((side,) * 3)
    atlas = np.moveaxis(rng.dirichlet(np.ones(3), (side,) * 3), -1, 0)
    means, variances = np.array([0.1, 0.5, 0.9]), np.array([0.01, 0.04, 0.02])
    velocity = smooth_velocity(side // 2, 1.0)

    coarse = bayesian.integrate(velocity)[0].double().numpy()
    voxels = np.indices(image.shape).reshape(3, -1)
    moved = voxels + [2 * ndimage.map_coordinates(u, voxels / 2, order=1) for u in coarse]
    evidence = sum(
        stats.norm.pdf(image.ravel(), mean, np.sqrt(variance))
        * (ndimage.map_coordinates(prior, moved, order=1, mode='nearest') + bayesian.PRIOR_FLOOR)
        for prior, mean, variance in zip(atlas, means, variances, strict=True)
    )
    gradient = sum(np.mean(np.diff(u, axis=axis) ** 2) for u in coarse for axis in range(3))
    assert stiffness * gradient > 0.1  # so that both terms are tested

    def batch(array):
        return torch.tensor(array, dtype=torch.float32)[None]

    parameters = bayesian.Parameters(velocity, batch(means), batch(variances))
    loss = bayesian.negative_log_posterior(
        batch(image[None]), batch(atlas), parameters, batch(voxels.T), stiffness
    )
    assert loss.item() == pytest.approx(-np.log(evidence).mean() + stiffness * gradient, rel=1e-4)


@pytest.fixture(scope='module')
def deformation():
    """Of an oblique scan stored in another axis order, whose tenfold voxels were corrected."""
    linear = Rotation.from_euler('xyz', [100, 10, 170], True).as_matrix() * [3, 2, 2.5]
    image = np.random.default_rng(0).random((30, 44, 36), np.float32)
    scan = read_scan(nb.Nifti1Image(image, geometry.make_affine(linear, [30, -20, 5])))
    scan = scan.with_linear(scan.linear / 10)
    pose = Rotation.from_euler('x', 15, True).as_matrix() * [0.1, 0.09, 0.11]
    field = Grid.centred(np.array([0, 4, -3]), (24, 24, 24), 3.0)
    return Deformation(scan, geometry.make_affine(pose, 0.2), field, smooth_velocity(12, 1.0))


def test_itk_applies_both_fields(deformation, tmp_path):
    """ANTs reads and applies them with ITK."""
    sitk = pytest.importorskip('SimpleITK')

    def read(image, name):
        nb.save(image, tmp_path / f'{name}.nii')
        return sitk.ReadImage(tmp_path / f'{name}.nii')

    def warp(moving, fixed, field):
        transform = sitk.DisplacementFieldTransform(sitk.Cast(field, sitk.sitkVectorFloat64))
        return sitk.GetArrayFromImage(sitk.Resample(moving, fixed, transform)).T

    scan, grid = deformation.scan, deformation.input_grid
    fields = read(deformation.atlas_to_scan(), 'to'), read(deformation.scan_to_atlas(), 'from')
    expected = deformation.to_atlas(scan.grid.points())
    affine_only = scan.grid.moved(np.linalg.inv(deformation.from_atlas)).points()
    inside = (np.abs(expected) < 25).all(-1)
    assert np.abs(expected - affine_only)[inside].max() > 3
    for axis in range(3):
        atlas = read(nb.Nifti1Image(grid.points()[..., axis], grid.affine), 'atlas')
        fixed = read(scan.image_of(expected[..., axis]), 'scan')
        found = scan.values_of(nb.Nifti1Image(warp(atlas, fixed, fields[0]), None))
        np.testing.assert_allclose(found[inside], expected[inside, axis], atol=0.5)
        back = warp(fixed, atlas, fields[1]) - grid.points()[..., axis]
        assert np.abs(back[4:-4, 4:-4, 4:-4]).mean() < 0.1


def test_the_jacobian_is_positive_and_measures_volume(deformation):
    scan = deformation.scan
    jacobian = scan.values_of(deformation.jacobian())
    assert 0 < jacobian.min() < 0.8
    slopes = np.stack(np.gradient(deformation.to_atlas(scan.grid.points()), axis=(0, 1, 2)), -1)
    affine_only = scan.grid.voxel_volume / np.linalg.det(deformation.from_atlas)
    measured = np.linalg.det(slopes) / affine_only
    assert np.abs(measured - jacobian).mean() < 0.3 * np.abs(measured - 1).mean()
