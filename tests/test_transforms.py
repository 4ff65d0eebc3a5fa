"""The geometry of registration, checked with ITK and nitransforms."""

from dataclasses import replace

import nibabel as nb
import nitransforms as nt
import numpy as np
import pytest
import SimpleITK as sitk
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from nitransforms.resampling import apply
from scipy import ndimage
from scipy.spatial.transform import Rotation

import bids_unet
from bids_unet.image._geometry import Grid, make_affine, transform
from bids_unet.spaces._anatomy import Anatomy
from bids_unet.spaces._field import Field, invert, smooth, unfold
from bids_unet.spaces._itk import copy_composite, is_read_alike, itk_affine
from bids_unet.spaces._qc import assess_registration
from bids_unet.spaces._warp import Warp
from demo_template import TEMPLATE, moved_by_itk, quick_registration
from helpers import dice, voxels

SEEDS = st.integers(0, 2**32 - 1)
LPS = np.array([-1, -1, 1])
TILT = make_affine(Rotation.from_euler('xz', [17, -11], True).as_matrix(), (30, -12, 7))


def random_affine(rng):
    sizes = rng.uniform(0.5, 3, 3) * rng.choice([-1, 1], 3)
    return make_affine(Rotation.random(rng=rng).as_matrix() * sizes, rng.uniform(-90, 90, 3))


def random_field(rng, size):
    """Make one in voxels, with that many as its largest shift, which fades towards the faces."""
    noise = np.pad(rng.normal(size=(3, 12, 14, 10)), [(0, 0), *[(6, 6)] * 3])
    field = smooth(torch.from_numpy(noise).float(), 1.9)
    return field * size / field.abs().max()


def itk_points(path, points):
    read = sitk.ReadTransform(str(path))
    return np.array([read.TransformPoint(point) for point in (points * LPS).tolist()]) * LPS


@given(SEEDS, st.integers(0, 2), st.integers(0, 2), st.sampled_from(['mm', 'micron', 'unknown']))
def test_a_header_is_read_as_itk_reads_it(tmp_path_factory, seed, sform_code, qform_code, units):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / 'header.nii'
    image, affine = nb.Nifti1Image(np.zeros((4, 5, 6), np.uint8), None), random_affine(rng)
    image.header.set_sform(affine, sform_code)
    image.header.set_qform(random_affine(rng) if (is_odd := seed % 2) else affine, qform_code)
    image.header.set_xyzt_units(units)
    nb.save(image, path)
    read, header = sitk.ReadImage(str(path)), nb.load(path).header
    theirs = np.array(read.TransformIndexToPhysicalPoint((3, 2, 5))) * LPS
    np.testing.assert_allclose((itk_affine(header) @ (3, 2, 5, 1))[:3], theirs, 1e-4, 1e-4)
    if (sform_code or qform_code) and not is_odd:
        assert is_read_alike(header) == (units != 'micron')


@settings(max_examples=10)
@given(SEEDS)
def test_itk_and_nitransforms_move_points_as_we_do(tmp_path_factory, seed):
    rng, folder = np.random.default_rng(seed), tmp_path_factory.mktemp('transforms')
    field, spacing = random_field(rng, 1), rng.uniform(1, 2, 3)
    grid = Grid(tuple(field.shape[1:]), make_affine(np.diag(spacing), rng.uniform(-50, 50, 3)))
    shifts = (
        one.numpy() * np.float32(spacing)[:, None, None, None]
        for one in (field, invert(field, grid.shape))
    )
    warp = Warp(random_affine(rng), *(Field(one, grid) for one in shifts))
    warp.save(forward := folder / 'forward.h5', reverse := folder / 'reverse.h5')
    in_template = transform(grid.affine, rng.uniform(3, 18, (50, 3))).astype(float)
    in_scan = warp.to_scan(in_template).astype(float)
    for path, points, expected in (
        (forward, in_template, in_scan),
        (reverse, in_scan, warp.to_template(in_scan)),
    ):
        np.testing.assert_allclose(itk_points(path, points), expected, atol=2e-3)
        # It interpolates a field by cubic splines.
        np.testing.assert_allclose(nt.manip.load(path, fmt='itk').map(points), expected, atol=0.4)
    np.testing.assert_allclose(warp.to_template(in_scan), in_template, atol=0.25)

    move = random_affine(rng)
    copy_composite(forward, folder / 'a.h5', move, to_template=True)
    copy_composite(reverse, folder / 'b.h5', move, to_template=False)
    moved = transform(move, in_scan).astype(float)
    np.testing.assert_allclose(itk_points(folder / 'a.h5', in_template), moved, atol=0.01)
    np.testing.assert_allclose(itk_points(folder / 'b.h5', moved), in_template, atol=0.25)


@settings(max_examples=10)
@given(SEEDS)
def test_a_folded_field_is_unfolded_and_inverted(seed):
    folded = random_field(np.random.default_rng(seed), 8)
    grid = Grid(tuple(folded.shape[1:]), np.eye(4))
    assert Field(folded.numpy(), grid).jacobian().min() < 0
    forward = Field((field := unfold(folded, 0.12, 7)).numpy(), grid)
    assert 0.11 < forward.jacobian()[1:-1, 1:-1, 1:-1].min() < 0.6, 'no smoother than it must be'
    goals = grid.points()[2:-2, 2:-2, 2:-2]
    sources = Field(invert(field, grid.shape).numpy(), grid).move(goals)
    assert np.abs(forward.move(sources) - goals).max() < 0.05


@pytest.fixture(scope='module')
def upright(brain):
    return bids_unet.segment(brain)


def with_header(image, change):
    return nb.Nifti1Image(voxels(image), change @ image.affine)


def at_odds(image):
    odd = with_header(image, TILT)
    odd.header.set_qform(make_affine(np.eye(3), (9, 0, -20)) @ image.affine, 'scanner')
    return odd


# Each keeps the voxels of the template, so the true transform is known. A slab starts at the first.
HEADERS = {
    'oblique': lambda brain: with_header(brain, TILT),
    'wrong axes, x10': lambda brain: with_header(brain, make_affine(10 * np.eye(3)[[1, 2, 0]])),
    'partial': lambda brain: with_header(brain.slicer[:, :75], TILT),
    'at odds': at_odds,
}


@pytest.mark.parametrize('name', HEADERS)
def test_a_registration_is_right_for_any_header(brain, upright, demo_home, tmp_path, name):
    stored = HEADERS[name](brain)
    nb.save(stored, source := tmp_path / 'scan_T1w.nii')
    result = bids_unet.segment(source)
    with quick_registration(demo_home):
        registration = bids_unet.register(result, TEMPLATE)
    assert (registration.kind, registration.verdict) == ('diffeomorphic', 'pass')
    assert any('do not agree' in text for text in registration.warnings) == (name == 'at odds')
    registration.save_transforms(forward := tmp_path / 'to.h5', reverse := tmp_path / 'from.h5')

    inside = np.argwhere(voxels(result.tissues) == 2)[::200]
    in_template = nb.affines.apply_affine(brain.affine, inside)
    scan = sitk.ReadImage(str(source))
    in_scan = np.array([scan.TransformIndexToPhysicalPoint(one) for one in inside.tolist()]) * LPS
    for path, start, end, voxel in (
        (forward, in_template, in_scan, scan.GetSpacing()[0]),
        (reverse, in_scan, in_template, 2),
    ):
        errors = np.linalg.norm(itk_points(path, start) - end, axis=1) / voxel
        assert np.percentile(errors, 95) < 0.6

    nb.save(ours := registration.resample(source), target := tmp_path / 'target.nii')
    assert (
        np.abs(moved_by_itk(source, target, forward) - voxels(ours)).mean()
        < 1e-4 * voxels(ours).max()
    )
    if name in ('oblique', 'wrong axes, x10'):
        coarse = ours.slicer[::3, ::3, ::3]
        theirs = apply(nt.manip.load(forward, fmt='itk'), nb.load(source), coarse, order=1)
        assert np.corrcoef(voxels(theirs).ravel(), voxels(coarse).ravel())[0, 1] > 0.999
    jacobian = voxels(registration.jacobian)[voxels(upright.mask) > 0]
    assert np.median(jacobian) == pytest.approx(1, abs=0.04)
    assert jacobian.min() > 0.4


def test_a_rigid_motion_is_found_between_contrasts(brain, upright, tmp_path):
    values = voxels(brain)
    turn = Rotation.from_euler('xyz', [7, -4, 9], True).as_matrix()
    motion = make_affine(turn, np.array([49, 58, 47]) @ (np.eye(3) - turn).T + (2.3, -1.6, 1.2))
    inverted = ndimage.affine_transform(
        (1.3 * values.max() - values) * (values > 0), motion, order=1
    )
    # Thick slices, with a header that says nothing of the motion, and is ten times too large.
    thick = inverted[:, :, :94].reshape(*values.shape[:2], -1, 2).mean(-1)
    to_thin = make_affine(np.diag([1, 1, 2]), (0, 0, 0.5))
    header = make_affine(10 * np.eye(3)) @ brain.affine @ to_thin
    other = bids_unet.segment(nb.Nifti1Image(thick, header), contrast='T2w', mask_only=True)
    registration = bids_unet.register(other, upright)
    assert (registration.kind, registration.verdict) == ('rigid', 'pass')
    registration.save_transforms(tmp_path / 'to.h5', reverse := tmp_path / 'from.h5')

    inside = np.argwhere(voxels(other.mask))[::500]
    in_scan = nb.affines.apply_affine(header, inside)
    expected = nb.affines.apply_affine(brain.affine @ motion @ to_thin, inside)
    for found in (itk_points(reverse, in_scan), nt.linear.load(reverse, fmt='itk').map(in_scan)):
        assert np.linalg.norm(found - expected, axis=1).max() < 0.6
    moved = registration.resample(other.mask, labels=True)
    assert dice(voxels(moved), voxels(upright.mask)) > 0.94
    with pytest.raises(bids_unet.BidsUnetError, match='has no atlases'):
        registration.parcels('Quarters')


def test_a_poor_registration_is_flagged(upright):
    anatomy = Anatomy.of(upright)
    grid = Grid.around(*anatomy.world_grid.bounds(), 4)
    still = Field(np.zeros((3, *grid.shape), np.float32), grid)

    def assess(shift, scan=anatomy, field=still):
        warp = Warp(make_affine(np.eye(3), (0, shift, 0)), field, field)
        return assess_registration(scan, anatomy, warp, 'Demo')

    assert assess(0)[:3] == ('pass', (), ())
    assert 'tissues agree in only' in assess(7).reasons[0]
    assert assess(25).verdict == 'fail'
    ripples = np.float32(6 * np.sin(np.moveaxis(grid.points(), -1, 0) / 7))
    assert 'extreme deformation' in ' '.join(assess(0, field=Field(ripples, grid)).reasons)
    assert assess(0, replace(anatomy, has_failed=np.array(True))).verdict == 'review'
