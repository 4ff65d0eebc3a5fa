import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Grid
from bids_unet.image._interpolation import interpolate, interpolate_around
from bids_unet.image._registration import register
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._catalogue import find_model
from bids_unet.models._store import load_model
from bids_unet.spaces._resample import resample_through

generators = st.integers(0, 2**32 - 1).map(np.random.default_rng)


def random_grid(rng):
    linear = Rotation.from_quat(rng.normal(size=4)).as_matrix() * rng.uniform(0.3, 3, 3)
    shape = tuple(rng.integers(4, 12, 3).tolist())
    return Grid(shape, geometry.make_affine(linear, rng.uniform(-50, 50, 3)))


@given(generators)
def test_points_lead_back_to_their_voxels(rng):
    grid = random_grid(rng)
    indices = np.moveaxis(np.indices(grid.shape), 0, -1)
    np.testing.assert_allclose(grid.voxels_of(grid.points()), indices, atol=1e-3)


@given(generators)
def test_a_rough_enlargement_keeps_a_slope(rng):
    grid, slope = random_grid(rng), rng.normal(size=3)
    shape = rng.integers(1, 20, 3)
    inner = geometry.make_affine(np.diag((np.array(grid.shape) - 2) / shape), 0.5)
    target = Grid(tuple(shape.tolist()), grid.affine @ inner)
    enlarged = geometry.enlarge_roughly(grid.points() @ slope, grid, target)
    np.testing.assert_allclose(enlarged, target.points() @ slope, atol=1e-3)


@given(generators)
def test_neighbours_are_read_as_any_other_points(rng):
    images, voxels, steps = (
        torch.tensor(rng.uniform(-2, 8, shape), dtype=torch.float32)
        for shape in ((2, 1, 5, 6, 7), (2, 30, 3), (4, 3))
    )
    expected = torch.cat([interpolate(images, voxels + step, clamp=True) for step in steps], 1)
    np.testing.assert_allclose(interpolate_around(images, voxels, steps), expected, atol=1e-4)


@given(generators)
def test_resampling_ignores_the_order_in_memory(rng):
    grid = random_grid(rng)
    target = Grid((5, 6, 7), grid.affine @ geometry.make_affine(rng.uniform(0, 0.6, (3, 3))))
    image, labels = rng.random(grid.shape), rng.integers(1, 9, grid.shape)
    by_rows, by_columns = (
        resample_through(np.asarray, target, grid, [image.copy(order)], [labels.copy(order)])
        for order in 'CF'
    )
    assert by_rows[1][0].any()
    np.testing.assert_allclose(by_columns, by_rows, atol=1e-4)


@given(generators)
def test_resampling_skips_only_what_is_empty(rng):
    grid = random_grid(rng)
    target = Grid((20, 20, 20), grid.affine @ geometry.make_affine(np.eye(3) * 0.67, -1.1))
    image = np.zeros(grid.shape)
    image[tuple(slice(*sorted(rng.integers(0, side + 1, 2))) for side in grid.shape)] = 1
    (moved,), _ = resample_through(np.asarray, target, grid, [image])
    voxels = grid.voxels_of(target.points())
    inside = geometry.nearest_index(grid.shape, voxels)[1]
    expected = geometry.sample_linear(image, voxels, clamp=True) * inside
    np.testing.assert_allclose(moved, expected, atol=1e-4)


@given(generators)
def test_a_coarsened_grid_lies_at_the_means_of_its_blocks(rng):
    grid, factors = random_grid(rng), rng.integers(1, 4, 3)
    means = geometry.block_mean(np.moveaxis(grid.points(), -1, 0), factors)
    np.testing.assert_allclose(
        np.moveaxis(means, 0, -1), grid.coarsened(factors).points(), atol=1e-3
    )


@given(generators)
def test_interpolation_matches_scipy(rng):
    volume = rng.random(random_grid(rng).shape)
    points = rng.uniform(-2, 13, (50, 3))
    for clamp, mode in ((True, 'nearest'), (False, 'grid-constant')):
        expected = ndimage.map_coordinates(volume, points.T, order=1, mode=mode)
        np.testing.assert_allclose(
            geometry.sample_linear(volume, points, clamp), expected, atol=1e-4
        )


@given(generators)
def test_filling_holes_matches_scipy(rng):
    mask = rng.random((7, 8, 9)) < 0.75
    np.testing.assert_array_equal(geometry.fill_holes(mask), ndimage.binary_fill_holes(mask))


@pytest.mark.parametrize('angles', [(35, 0, 0), (-20, 10, 15)])
def test_registration_recovers_a_pose(angles):
    model = load_model(find_model('human-t1w'))
    maps, grid = tissue_maps(model.atlas.probabilities, model.spec.structures), model.atlas.grid
    turn = Rotation.from_euler('xyz', angles, degrees=True).as_matrix()
    pose = geometry.make_affine(0.9 * turn, [10, -20, 5])
    found = register(maps, grid.moved(pose), maps, grid)
    points = grid.points()[maps.sum(0) > 0.5]
    error = geometry.transform(found.from_atlas, points) - geometry.transform(pose, points)
    assert np.linalg.norm(error, axis=1).mean() < 1.5
