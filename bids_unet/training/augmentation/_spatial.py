"""Geometric steps. Each takes the points of a window to where they look in the anatomy."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from bids_unet.image._geometry import Array, make_affine, transform
from bids_unet.training.augmentation._patch import WIDTH, log_uniform, smooth_field
from bids_unet.training.recipe import _augmentation as settings

_BRAIN_RADIUS = 70.0


def lens_distortion(points: Array, step: settings.LensDistortion, rng: Generator) -> Array:
    radius_squared = np.square(points / (WIDTH / 2)).sum(-1, keepdims=True)
    # Capped, because beyond the view's corners the cubic would fold back.
    return np.asarray(points * (1 - rng.uniform(0, step.amount) * radius_squared.clip(0, 3)))


def perspective(points: Array, step: settings.Perspective, rng: Generator) -> Array:
    depth = points @ (rng.uniform(-step.amount, step.amount, 3) / WIDTH) + 1
    return np.asarray(points / depth.clip(0.25)[..., None])


def scaling(points: Array, step: settings.Scaling, rng: Generator) -> Array:
    aspect = step.aspect ** rng.uniform(-0.5, 0.5, 3)
    return np.asarray(points * log_uniform(step.scale, rng) * aspect)


def rigid_motion(points: Array, step: settings.RigidMotion, rng: Generator) -> Array:
    rotation = Rotation.from_euler('xyz', rng.uniform(-1, 1, 3) * step.rotation).as_matrix()
    shift = rng.uniform(-1, 1, 3) * step.translation * WIDTH
    return transform(make_affine(rotation, shift), points)


def misalignment(points: Array, step: settings.Misalignment, rng: Generator) -> Array:
    """Add the error that registration leaves between the atlas and a scan."""
    error = rng.normal(0, step.amount, (3, 4))
    return transform(make_affine(np.eye(3) + error[:, :3] / _BRAIN_RADIUS, error[:, 3]), points)


def elastic(points: Array, step: settings.Elastic, rng: Generator) -> Array:
    spacing = float(np.linalg.norm(points[-1, 0, 0] - points[0, 0, 0])) / (len(points) - 1)
    fields = [smooth_field(points.shape[:3], step.wavelength / spacing, rng) for _ in range(3)]
    return np.asarray(points + rng.uniform(0, step.amount) * np.stack(fields, -1))
