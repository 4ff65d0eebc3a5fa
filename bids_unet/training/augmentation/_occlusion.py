"""Steps that remove a part of the image."""

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array
from bids_unet.training.augmentation._patch import WIDTH, View, random_direction, uniform
from bids_unet.training.recipe import _augmentation as settings


def cropping(view: View, step: settings.Cropping, rng: Generator) -> None:
    """Fill a ball with one intensity, and label it as background."""
    if step.ragged:
        patch = _spoil_patch(view, step, rng)
    else:
        centre = rng.uniform(view.points[0, 0, 0], view.points[-1, -1, -1])
        patch = np.linalg.norm(view.points - centre, axis=-1) < uniform(step.radius, rng) * WIDTH
        view.image[patch] = uniform(step.intensity, rng)
    view.classes[patch] = 0
    view.sides[patch] = 0


def lesion(view: View, step: settings.Cropping, rng: Generator) -> None:
    """Change the brain's intensity in a ragged patch, which stays brain."""
    _spoil_patch(view, step, rng)


def _spoil_patch(view: View, step: settings.Cropping, rng: Generator) -> Array:
    brain = view.classes > 0
    if not brain.any():
        return np.asarray(brain)
    radius = uniform(step.radius, rng) * WIDTH
    centre = rng.choice(view.points[brain]) + rng.normal(0, radius / 4, 3).astype(np.float32)
    reach = np.linalg.norm(view.points - centre, axis=-1) / radius
    reach *= np.exp(0.2 * view.random_field(max(radius, view.spacing), rng))
    # A rim, as oedema makes, and sometimes a core of its own.
    for size in (1.0, rng.uniform(0.3, 0.8))[: rng.integers(1, 3)]:
        share = ((size - reach) / rng.uniform(0.03, 0.3)).clip(0, 1) * brain * rng.uniform(0.7, 1)
        texture = np.exp(rng.uniform(0, 0.25) * view.random_field(rng.uniform(4, 12), rng))
        view.image += share * (uniform(step.intensity, rng) * texture - view.image)
    return np.asarray(brain & (reach < 0.92))


def stripping(view: View, step: settings.Stripping, rng: Generator) -> None:
    """Remove the head as a skull-stripping tool would, tightly or loosely."""
    margin = step.margin * rng.random() ** 2 * (1 + 0.5 * view.random_field(20, rng))
    view.image[(view.classes == 0) & (view.distance >= margin)] = 0


def truncation(view: View, step: settings.Step, rng: Generator) -> None:
    """Blank all beyond a plane, as a short field of view or a defacing tool does."""
    normal = random_direction(rng)
    if rng.random() < 0.6:
        normal = np.where(np.abs(normal) == np.abs(normal).max(), np.sign(normal), 0)
    beyond = view.points @ normal > rng.uniform(0.15, 0.45) * WIDTH
    view.image[beyond] = 0
    view.seen &= ~beyond


def tight_view(view: View, step: settings.TightView, rng: Generator) -> None:
    """Blank all beyond a box that is little larger than the brain, and may cut off its ends."""
    limits = rng.uniform(0.95, 1.6, (2, 3))
    limits[:, 1] = uniform(step.length, rng), uniform(step.length, rng)
    anatomy = view.anatomy()
    beyond = ((anatomy < -limits[0]) | (anatomy > limits[1])).any(-1)
    view.image[beyond] = 0
    view.seen &= ~beyond
