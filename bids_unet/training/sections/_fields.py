"""Random smooth fields and shapes on a square window."""

from functools import cache

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image._geometry import Array
from bids_unet.sections._window import lattice


def smooth_noise(size: int, knots: float, rng: Generator, count: int = 1) -> Array:
    """Draw `count` fields with a standard deviation near 1, and about `knots` features across."""
    spline = _spline(size, max(round(knots), 2))
    values = rng.standard_normal((count, spline.shape[1], spline.shape[1]), np.float32)
    return np.asarray(spline @ values @ spline.T)


def crack(size: int, width: float, rng: Generator) -> Array:
    """Draw a crooked, tapering line, as a share of each pixel. `width` is over half the window."""
    angle = rng.uniform(0, np.pi)
    points = lattice(size) - rng.uniform(-0.6, 0.6, 2).astype(np.float32)
    cos, sin = float(np.cos(angle)), float(np.sin(angle))
    along, across = (points[..., 0] * a + points[..., 1] * b for a, b in ((cos, sin), (-sin, cos)))
    across += 0.08 * smooth_noise(size, 5, rng)[0] + 0.015 * smooth_noise(size, 24, rng)[0]
    half = width * (1 - np.square(along / rng.uniform(0.15, 0.8)))
    return np.asarray(((half - np.abs(across)) * size / 2 + 0.5).clip(0, 1) * (half > 0))


def blurred(values: Array, sigma: float) -> Array:
    return np.asarray(ndimage.gaussian_filter(values, sigma, output=np.float32, truncate=2.5))


@cache
def _spline(size: int, knots: int) -> Array:
    offsets = np.linspace(0, knots - 1, size)[:, None] - np.arange(knots)
    weights = np.exp(-np.square(offsets / 0.75))
    return np.asarray(weights / np.linalg.norm(weights, axis=1, keepdims=True), np.float32)
