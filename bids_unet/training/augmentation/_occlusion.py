"""Steps that remove a part of the image."""

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array
from bids_unet.training.augmentation._patch import WIDTH, Patch, random_direction, uniform
from bids_unet.training.recipe import _augmentation as settings


def cropping(patch: Patch, step: settings.Cropping, rng: Generator) -> None:
    """Fill a ball with one intensity, and label it as background."""
    if step.ragged:
        region = _draw_lesion(patch, step, rng)
    else:
        centre = rng.uniform(patch.points[0, 0, 0], patch.points[-1, -1, -1])
        region = np.linalg.norm(patch.points - centre, axis=-1) < uniform(step.radius, rng) * WIDTH
        patch.image[region] = uniform(step.intensity, rng)
    patch.classes[region] = 0
    patch.sides[region] = 0


def lesion(patch: Patch, step: settings.Cropping, rng: Generator) -> None:
    """Change the brain's intensity in a ragged patch, which stays brain."""
    _draw_lesion(patch, step, rng)


def _draw_lesion(patch: Patch, step: settings.Cropping, rng: Generator) -> Array:
    brain = patch.classes > 0
    if not brain.any():
        return np.asarray(brain)
    radius = uniform(step.radius, rng) * WIDTH
    centre = rng.choice(patch.points[brain]) + rng.normal(0, radius / 4, 3).astype(np.float32)
    reach = np.linalg.norm(patch.points - centre, axis=-1) / radius
    reach *= np.exp(0.2 * patch.random_field(max(radius, patch.spacing), rng))
    # A rim, as oedema makes, and sometimes a core of its own.
    for size in (1.0, rng.uniform(0.3, 0.8))[: rng.integers(1, 3)]:
        share = ((size - reach) / rng.uniform(0.03, 0.3)).clip(0, 1) * brain * rng.uniform(0.7, 1)
        texture = np.exp(rng.uniform(0, 0.25) * patch.random_field(rng.uniform(4, 12), rng))
        patch.image += share * (uniform(step.intensity, rng) * texture - patch.image)
    return np.asarray(brain & (reach < 0.92))


def stripping(patch: Patch, step: settings.Stripping, rng: Generator) -> None:
    """Remove the head as a skull-stripping tool would, tightly or loosely."""
    margin = step.margin * rng.random() ** 2 * (1 + 0.5 * patch.random_field(20, rng))
    patch.image[(patch.classes == 0) & (patch.distance >= margin)] = 0


def truncation(patch: Patch, step: settings.Step, rng: Generator) -> None:
    """Blank all beyond a plane, as a short field of view or a defacing tool does."""
    normal = random_direction(rng)
    if rng.random() < 0.6:
        normal = np.where(np.abs(normal) == np.abs(normal).max(), np.sign(normal), 0)
    beyond = patch.points @ normal > rng.uniform(0.15, 0.45) * WIDTH
    patch.image[beyond] = 0
    patch.seen &= ~beyond


def tight_view(patch: Patch, step: settings.TightView, rng: Generator) -> None:
    """Blank all beyond a box that is little larger than the brain, and may cut off its ends."""
    limits = rng.uniform(0.95, 1.6, (2, 3))
    limits[:, 1] = uniform(step.length, rng), uniform(step.length, rng)
    anatomy = patch.anatomy()
    beyond = ((anatomy < -limits[0]) | (anatomy > limits[1])).any(-1)
    patch.image[beyond] = 0
    patch.seen &= ~beyond
