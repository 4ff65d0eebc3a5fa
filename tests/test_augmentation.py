"""Each augmentation step, on a real brain as the shipped model labels it."""

import numpy as np
import pytest

from bids_unet.training.augmentation._intensity import specular_light
from bids_unet.training.augmentation._noise_resolution import large_voxels, thick_slices
from bids_unet.training.augmentation._patch import WIDTH
from bids_unet.training.augmentation._susceptibility import epi_distortion
from bids_unet.training.augmentation._synthesis import draw_intensities, paint
from bids_unet.training.recipe._augmentation import (
    STEP_NAMES,
    EpiDistortion,
    SpecularLight,
    ThickSlices,
    VoxelSize,
)
from bids_unet.training.recipe._resolve import adjust_recipe
from bids_unet.training.recipe._toml import read_recipe, shipped_recipes
from bids_unet.training.sources._atlas import build_cohort
from bids_unet.training.sources._find import find_sources
from bids_unet.training.sources._load import load_source
from bids_unet.training.tasks._default_sampler import Sampler

MOVING = (
    *('mirroring', 'misorientation', 'rigid_motion', 'scaling', 'perspective', 'lens_distortion'),
    *('elastic', 'misalignment', 'large_ventricles'),
)
RELABELLING = ('cropping', 'cyst', 'synthesis', 'repainting', 'epi_distortion')
OUTSIDE_ONLY = ('stamping', 'perlin_texture', 'stripping', 'head_contrast', 'inner_ear')


@pytest.fixture(scope='module')
def draw(tiny_recipe):
    recipe = read_recipe(tiny_recipe)
    files = find_sources(recipe, tiny_recipe.parent, download=False)
    cohort = build_cohort([load_source(source, recipe) for source in files], recipe.structures)

    def views_with(*steps, stage='locator'):
        sampler = Sampler(cohort, adjust_recipe(recipe, None, None, steps, ['all']), stage)
        return [sampler.draw(np.random.default_rng(seed)).patch for seed in range(4)]

    return views_with


@pytest.mark.parametrize('step', STEP_NAMES)
def test_a_step_changes_the_image_and_only_what_it_should(draw, step):
    pairs = list(zip(draw(), draw(step), strict=True))
    assert all(np.isfinite(patch.image).all() for _, patch in pairs)
    assert any(not np.allclose(plain.image, patch.image, atol=1e-3) for plain, patch in pairs)
    if step not in MOVING + RELABELLING:
        assert all((plain.classes == patch.classes).all() for plain, patch in pairs)
    if step in OUTSIDE_ONLY:
        for plain, patch in pairs:
            # The locator's input is rescaled as a whole.
            brain = (plain.classes > 0) & (plain.image > 0.1)
            assert np.std(patch.image[brain] / plain.image[brain]) < 1e-3


def test_labels_move_with_the_image(draw):
    for patch in draw(*MOVING):
        white, gray = (patch.image[patch.classes == code].mean() for code in (1, 2))
        assert white > 1.15 * gray > patch.image[patch.classes == 0].mean()


def test_a_mirrored_brain_has_its_sides_swapped(draw):
    for patch in draw('mirroring', stage='segmenter'):
        far = (patch.sides != 0) & (np.abs(patch.points[..., 0]) > 4)
        assert (patch.sides[far] == np.sign(patch.points[far][:, 0])).mean() > 0.99


def test_cropping_unlabels_and_a_lesion_does_not(draw):
    volumes = [sum((v.classes > 0).sum() for v in draw(*s)) for s in ([], ['lesion'], ['cropping'])]
    assert volumes[0] == volumes[1] > volumes[2]


def test_a_cyst_and_large_ventricles_add_fluid(draw):
    def fluid(*steps):
        return sum(patch.tissue('CSF').sum() for patch in draw(*steps))

    assert min(fluid('cyst'), fluid('large_ventricles')) > fluid()


def test_oedema_stays_in_the_white_matter(draw):
    for plain, patch in zip(
        draw(stage='segmenter'), draw('oedema', stage='segmenter'), strict=True
    ):
        change, white = np.abs(patch.image - plain.image), plain.tissue('WM')
        assert change[white].sum() > 4 * change[~white].sum()


def test_the_specular_light_multiplies_by_the_distance_as_yeh_does(draw):
    (patch, *_), rng = draw(), np.random.default_rng(0)
    patch.image = np.ones_like(patch.image)
    specular_light(patch, SpecularLight(), rng)
    distance = np.linalg.norm(
        patch.points - patch.points.reshape(-1, 3)[patch.image.argmin()], axis=-1
    )
    assert np.abs(patch.image - distance / WIDTH).max() < 0.04


def test_an_appearance_sets_the_share_of_a_partial_layer():
    recipe = read_recipe(shipped_recipes()['human-t1w'])
    recipe = recipe.model_copy(
        update={'appearances': {'no': {'pial_surface': (-2, -2)}, 'all': {'pial_surface': (2, 2)}}}
    )
    block, rng = (
        np.full((8, 8, 8), recipe.material_names.index('pial_surface')),
        np.random.default_rng(0),
    )
    for name, expected in (('no', 0), ('all', recipe.class_of('cortex'))):
        means = draw_intensities(recipe, name, rng)
        _, classes = paint(block, np.zeros_like(block), np.ones(3), means, recipe, name, rng)
        assert (classes == expected).all()


def test_a_wider_voxel_profile_blurs_more(draw):
    def detail(profile):
        (patch, *_), step = draw(stage='segmenter'), VoxelSize(size=(9, 9), profile=(profile,) * 2)
        large_voxels(patch, step, np.random.default_rng(0))
        return np.square(np.diff(patch.image)).mean()

    assert detail(0.3) > detail(1) > detail(1.6)


def test_epi_distortion_moves_the_labels_with_the_signal_and_keeps_its_sum(draw):
    for seed, patch in enumerate(draw()):
        before, patch.image = patch.classes.copy(), np.float32(patch.classes > 0)
        total = patch.image.sum()
        epi_distortion(
            patch, EpiDistortion(radius=(30, 40), dropout=0), np.random.default_rng(seed)
        )
        assert (patch.classes != before).any()
        assert patch.image.sum() == pytest.approx(total, rel=0.01)
        assert patch.image[patch.classes == 0].sum() < 0.01 * total


def test_thick_slices_lie_in_the_plane_that_is_asked_for(draw):
    (patch, *_), rng = draw(stage='segmenter'), np.random.default_rng(0)
    patch.image = rng.random(patch.image.shape, np.float32)
    thick_slices(patch, ThickSlices(size=(12, 12), planes=['coronal']), rng)
    across, along, up = (np.abs(np.diff(patch.image, axis=axis)).mean() for axis in range(3))
    assert along < 0.5 * min(across, up)
