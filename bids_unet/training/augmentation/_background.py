"""Steps that draw clutter around the brain."""

from itertools import product

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from bids_unet.image._geometry import Array, make_affine, transform
from bids_unet.training.augmentation._patch import WIDTH, Patch, log_uniform
from bids_unet.training.recipe import _augmentation as settings

_STAMPS = 5


def stamping(patch: Patch, step: settings.Step, rng: Generator) -> None:
    """Stamp turned, scaled and shifted copies of the background on itself."""
    background = patch.classes == 0
    points = patch.points[background]
    for _ in range(_STAMPS):
        turn = Rotation.from_quat(rng.standard_normal(4)).as_matrix()
        pose = make_affine(turn * log_uniform((0.8, 1.25), rng), rng.uniform(-0.5, 0.5, 3) * WIDTH)
        _blend(patch, background, patch.background_at(transform(pose, points)))


def perlin_texture(patch: Patch, step: settings.Step, rng: Generator) -> None:
    """Draw the terraces of Perlin noise: its value less its floor."""
    background = patch.classes == 0
    cells = rng.uniform(0, 1, 3) + patch.points[background] / log_uniform((15, 60), rng)
    levels = _perlin(cells.astype(np.float32), rng) * rng.uniform(1, 4)
    _blend(patch, background, rng.random() * (levels - np.floor(levels)))


def _blend(patch: Patch, where: Array, added: Array) -> None:
    present = patch.image[where]
    patch.image[where] = present + added * np.maximum(1 - present, 0.1)


def _perlin(points: Array, rng: Generator, period: int = 16) -> Array:
    gradients = rng.standard_normal((period, period, period, 3), np.float32)
    cells = np.floor(points)
    within = points - cells
    fade = within**3 * (within * (within * 6 - 15) + 10)
    values = np.zeros(len(points), np.float32)
    for corner in np.array(list(product((0, 1), repeat=3)), np.float32):
        x, y, z = ((cells + corner).astype(np.int32) % period).T
        weights = np.where(corner, fade, 1 - fade).T
        slope = np.einsum('ij,ij->i', gradients[x, y, z], within - corner)
        values += weights[0] * weights[1] * weights[2] * slope
    return values
