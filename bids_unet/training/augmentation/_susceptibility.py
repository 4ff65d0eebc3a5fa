"""The step that distorts an image as echo-planar imaging does near air and bone."""

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array
from bids_unet.training.augmentation._patch import Patch, log_uniform
from bids_unet.training.recipe import _augmentation as settings

_NEAR_BRAIN = (1.0, 7.0)  # where the air lies that disturbs the field
_LEAST_SIGNAL = 0.15  # below this share, nothing shows that there was brain


def epi_distortion(patch: Patch, step: settings.EpiDistortion, rng: Generator) -> None:
    """Move tissue along one axis, piling its signal up where it is squeezed. Some drops out."""
    places = np.flatnonzero((patch.distance > _NEAR_BRAIN[0]) & (patch.distance < _NEAR_BRAIN[1]))
    if not places.size:
        return
    # The ear canals and sinuses lie below the brain.
    places = rng.choice(places, 64)
    odds = np.exp(-2.0 * patch.anatomy().reshape(-1, 3)[places, 2].astype(float))
    shift, loss = np.zeros((2, *patch.image.shape), np.float32)
    for place in rng.choice(places, rng.integers(1, 4), p=odds / odds.sum()):
        radius = log_uniform(step.radius, rng)
        field = _bump(patch, np.unravel_index(place, patch.image.shape), radius, rng)
        shift += rng.uniform(-1, 1) * step.amount * radius / patch.spacing * field
        loss += rng.uniform(-0.3, 1) * step.dropout * field
    kept = np.exp(-np.square(loss.clip(0)))
    patch.image *= kept
    patch.classes = patch.classes * (kept > _LEAST_SIGNAL)
    patch.sides = patch.sides * (kept > _LEAST_SIGNAL)
    _displace(patch, shift, int(rng.choice(3, p=(0.3, 0.2, 0.5))))


def _bump(patch: Patch, centre: tuple[np.intp, ...], radius: float, rng: Generator) -> Array:
    x, y, z = (
        np.exp(-np.square((np.arange(side) - middle) * patch.spacing / radius * stretch))
        for side, middle, stretch in zip(
            patch.image.shape, centre, rng.uniform(0.7, 1.4, 3), strict=True
        )
    )
    return np.asarray(x[:, None, None] * y[:, None] * z, np.float32)


def _displace(patch: Patch, shift: Array, axis: int) -> None:
    last = patch.image.shape[axis] - 1
    own = np.arange(last + 1, dtype=np.float32).reshape([-1 if a == axis else 1 for a in range(3)])
    source = np.maximum.accumulate(own + shift, axis)
    density = np.gradient(source, axis=axis)
    source = source.clip(0, last)
    before = source.astype(np.intp).clip(0, last - 1)
    low, high = (np.take_along_axis(patch.image, before + offset, axis) for offset in (0, 1))
    patch.image = (density * (low + (source - before) * (high - low))).astype(np.float32)
    nearest = np.rint(source).astype(np.intp)
    patch.classes, patch.sides, patch.distance, patch.seen = (
        np.take_along_axis(labels, nearest, axis)
        for labels in (patch.classes, patch.sides, patch.distance, patch.seen)
    )
    if patch.cavity is not None:
        patch.cavity = np.take_along_axis(patch.cavity, nearest, axis)
