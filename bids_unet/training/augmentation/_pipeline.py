"""Sample augmented patches from the sources."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import ROTATIONS, Array, Grid
from bids_unet.training.augmentation import _background as background
from bids_unet.training.augmentation import _head as head
from bids_unet.training.augmentation import _intensity as lighting
from bids_unet.training.augmentation import _noise_resolution as reduction
from bids_unet.training.augmentation import _occlusion as occlusion
from bids_unet.training.augmentation import _pathology as pathology
from bids_unet.training.augmentation import _spatial as spatial
from bids_unet.training.augmentation import _susceptibility as susceptibility
from bids_unet.training.augmentation._patch import Patch
from bids_unet.training.augmentation._render import Renderer, resize_points
from bids_unet.training.recipe._augmentation import Augmentation, Step
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._atlas import Cohort
from bids_unet.training.sources._load import Source

# Each step takes the recipe's settings of the same name.
_CAMERA_STEPS = (
    spatial.lens_distortion,
    spatial.perspective,
    spatial.scaling,
    spatial.rigid_motion,
)
# These move the anatomy, but not the atlas.
_ANATOMY_STEPS = (spatial.misalignment, spatial.elastic)
_IMAGE_STEPS = (
    head.head_contrast,
    head.synthetic_head,
    head.inner_ear,
    pathology.vessels,
    pathology.oedema,
    pathology.cyst,
    occlusion.lesion,
    occlusion.cropping,
    background.stamping,
    background.perlin_texture,
    susceptibility.epi_distortion,
    lighting.contrast,
    lighting.ambient_light,
    lighting.diffuse_light,
    lighting.specular_light,
    lighting.bias_field,
    lighting.coil_falloff,
    reduction.noise,
    reduction.rician_noise,
    occlusion.stripping,
    occlusion.truncation,
    occlusion.tight_view,
    reduction.subsampling,
    reduction.large_voxels,
    reduction.thick_slices,
)
# Geometry is smooth, so it is computed at this many points a side and interpolated.
CONTROL_POINTS = 17


class AugmentedPatch(NamedTuple):
    patch: Patch
    posed: Array  # where in the atlas the window's control points lie
    is_upright: bool


class Augmenter:
    def __init__(self, cohort: Cohort, recipe: Recipe) -> None:
        self.sources = cohort.sources
        self.renderer = Renderer(recipe, cohort.atlas)
        ventricles = pathology.Ventricles(cohort.atlas, recipe.structures)
        self.anatomy_steps = (*_ANATOMY_STEPS, ventricles.large_ventricles)
        # Small structures get more windows than their volume would earn them.
        maps = cohort.atlas.probabilities[1:]
        density = (maps / (maps.sum((1, 2, 3), keepdims=True) + 1e-6) ** 0.5).sum(0)
        self.centres = cohort.atlas.grid.points().reshape(-1, 3)
        self.cumulative_density = np.cumsum(density, dtype=float) / density.sum(dtype=float)

    def choose_source(self, augmentation: Augmentation, rng: Generator) -> Source:
        synthesise = _is_drawn(augmentation.synthesis, rng)
        sources = [s for s in self.sources if synthesise or s.image is not None]
        weights = np.array([source.weight for source in sources]) + 1e-9
        return sources[rng.choice(len(sources), p=weights / weights.sum())]

    def choose_centre(self, rng: Generator) -> Array:
        """Choose a random point in or near the brain."""
        index = np.searchsorted(self.cumulative_density[:-1], rng.random())
        return np.asarray(self.centres[index] * rng.uniform(0.9, 1.15) + rng.uniform(-4, 4, 3))

    def sample(
        self,
        source: Source,
        window: Grid,
        augmentation: Augmentation,
        rng: Generator,
        may_misorient: bool = False,
    ) -> AugmentedPatch:
        posed = resize_points(window.corners(), (CONTROL_POINTS,) * 3)
        for step, settings in _drawn(_CAMERA_STEPS, augmentation, rng):
            posed = step(posed, settings, rng)
        is_upright = not may_misorient or not _is_drawn(augmentation.misorientation, rng)
        if not is_upright:
            posed = posed @ ROTATIONS[rng.integers(1, len(ROTATIONS))]
        anatomy = posed
        for step, settings in _drawn(self.anatomy_steps, augmentation, rng):
            anatomy = step(anatomy, settings, rng)
        handedness = -1 if _is_drawn(augmentation.mirroring, rng) else 1
        repaint = source.always_repaint or _is_drawn(augmentation.repainting, rng)
        patch = self.renderer.render(source, window, anatomy * [handedness, 1, 1], repaint, rng)
        patch.sides *= handedness
        thick = augmentation.thick_slices
        if thick.probability and patch.appearance in thick.always_in:
            augmentation = augmentation.with_probabilities({'thick_slices': 1})
        for step, settings in _drawn(_IMAGE_STEPS, augmentation, rng):
            step(patch, settings, rng)
        return AugmentedPatch(patch, posed, is_upright)


def _drawn(
    steps: Sequence[Callable[..., Any]], augmentation: Augmentation, rng: Generator
) -> Iterator[tuple[Callable[..., Any], Any]]:
    """Yield the steps that chance picks this time, with their settings."""
    for step in steps:
        settings = getattr(augmentation, step.__name__)
        if _is_drawn(settings, rng):
            yield step, settings


def _is_drawn(step: Step, rng: Generator) -> bool:
    # A step that is off draws nothing, so adding one changes no existing recipe's samples.
    return step.probability > 0 and rng.random() < step.probability
