"""Steps that lose detail: noise and coarse voxels."""

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array
from bids_unet.training.augmentation._patch import Patch, log_uniform, uniform
from bids_unet.training.recipe import _augmentation as settings

_AXES = {'sagittal': 0, 'coronal': 1, 'axial': 2}


def noise(patch: Patch, step: settings.Noise, rng: Generator) -> None:
    patch.image += step.amount * rng.random(patch.image.shape, np.float32)


def rician_noise(patch: Patch, step: settings.Noise, rng: Generator) -> None:
    parts = rng.uniform(0, step.amount) * rng.standard_normal((2, *patch.image.shape), np.float32)
    patch.image = np.sqrt(np.square(patch.image + parts[0]) + np.square(parts[1]))


def subsampling(patch: Patch, step: settings.Step, rng: Generator) -> None:
    for axis in range(3):
        if rng.random() < 0.5:
            patch.image = _coarsen(patch.image, axis, 2.0, rng)


def large_voxels(patch: Patch, step: settings.VoxelSize, rng: Generator) -> None:
    factor = uniform(step.size, rng) / patch.spacing
    profile = uniform(step.profile, rng)
    for axis in range(3):
        patch.image = _coarsen(patch.image, axis, factor, rng, profile)


def thick_slices(patch: Patch, step: settings.ThickSlices, rng: Generator) -> None:
    factor = log_uniform(step.size, rng) / patch.spacing
    axis = _AXES[step.planes[rng.integers(len(step.planes))]]
    patch.image = _coarsen(patch.image, axis, factor, rng, uniform(step.profile, rng))


def _coarsen(image: Array, axis: int, factor: float, rng: Generator, profile: float = 1.0) -> Array:
    """Average into slices `factor` voxels apart, `profile` times as thick; interpolate back."""
    if factor <= 1:
        return image
    size = image.shape[axis]
    centres = np.arange(-rng.uniform(0, factor), size + factor, factor)
    offsets = np.abs(centres.clip(0, size - 1)[:, None] - np.arange(size))
    down = ((max(profile * factor, 1) + 1) / 2 - offsets).clip(0, 1)
    up = (1 - offsets.T / factor).clip(0)
    both = (up / up.sum(1, keepdims=True)) @ (down / down.sum(1, keepdims=True))
    coarse = np.moveaxis(image, axis, -1) @ both.T.astype(np.float32)
    return np.ascontiguousarray(np.moveaxis(coarse, -1, axis))
