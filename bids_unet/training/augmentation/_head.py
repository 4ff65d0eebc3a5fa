"""Steps that vary the head round the brain, or invent one."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image._geometry import Array
from bids_unet.training.augmentation._patch import Patch, log_uniform, uniform
from bids_unet.training.recipe import _augmentation as settings

_COMPARTMENTS = 9
# Intensities of air or bone, of muscle, and of fat or an eye; and how common each is.
_SOFT_TISSUES = np.array([(0, 0.15), (0.25, 1.1), (0.9, 2.2)])
_SOFT_SHARES = (0.2, 0.6, 0.2)


def head_contrast(patch: Patch, step: settings.Step, rng: Generator) -> None:
    """Vary the head's brightness, as muscle and fat vary far more than the brain's tissues do."""
    gain = log_uniform((0.4, 1.5), rng) * np.exp(0.25 * patch.random_field(40, rng))
    changed = gain * patch.image.clip(0) ** log_uniform((0.6, 1.7), rng)
    share = (patch.distance / 1.5).clip(0, 1)
    patch.image += share * (changed - patch.image)


def synthetic_head(patch: Patch, step: settings.SyntheticHead, rng: Generator) -> None:
    """Paint fluid, skull, muscle, fat and air in layers, where the source shows no head."""
    where = patch.classes == 0
    if rng.random() >= step.replace:
        where &= ~patch.has_head
    if not where.any():
        return

    def varying(mean: float, spread: float, wavelength: float) -> Array:
        return np.asarray(mean * np.exp(spread * patch.random_field(wavelength, rng)))

    distance, anatomy = patch.far_distance(), patch.anatomy()
    fluid = varying(rng.uniform(0, 1.3) ** 2, 0.9, 18)
    skull = varying(log_uniform(step.skull, rng), 0.5, 30)
    # The head is thin on top, and deep below and at the sides.
    bulk = rng.uniform(20, 90) * (0.5 - anatomy[..., 2]).clip(0, 1.5)
    scalp = varying(log_uniform((3, 25), rng), 0.4, 60) + bulk

    head = _soft_tissue(patch, rng)
    beyond_skin = distance - fluid - skull - scalp
    head[beyond_skin > -rng.uniform(1, 5)] = rng.uniform(0.3, 1.8)
    head[beyond_skin > 0] = 0
    depth = (distance - fluid) / skull
    has_marrow = (np.abs(depth - 0.55) < uniform(step.marrow, rng) / 2) & (skull > 3.5)
    bone = np.where(has_marrow, rng.uniform(0.1, 1.3), rng.uniform(0, 0.6) ** 2)
    head = np.where(depth < 0, patch.fluid * rng.uniform(0.6, 1), np.where(depth < 1, bone, head))
    head *= varying(1, rng.uniform(0.03, 0.25), rng.uniform(3, 9))

    sigma = max(rng.uniform(0.3, 1.2) / patch.spacing, 0.35)
    both = np.stack([head * where, where], dtype=np.float32)
    blurred, share = ndimage.gaussian_filter(both, sigma, radius=2, axes=(1, 2, 3))
    # A source without a head has already faded towards it.
    patch.image = blurred + patch.image * np.where(patch.has_head, 1 - share, 1).astype(np.float32)


def inner_ear(patch: Patch, step: settings.InnerEar, rng: Generator) -> None:
    """Paint dark bone beside the brain, with winding canals that are full of fluid."""
    anatomy = patch.anatomy()
    offsets = np.concatenate([np.abs(anatomy[..., :1]), anatomy[..., 1:]], -1)
    offsets -= np.array(step.centre + rng.normal(0, 0.2, 3) * step.radii, np.float32)
    offsets /= np.array(rng.uniform(0.7, 1.3, 3) * step.radii, np.float32)
    reach = np.einsum('...i,...i', offsets, offsets)
    if reach.min() > 1:
        return
    wall = (patch.distance - rng.uniform(0, 1.5)).clip(0, 1)
    field = patch.random_field(rng.uniform(5, 10), rng)
    canals = (4 * (field - rng.uniform(-0.5, 0.5))).clip(0, 1) * wall * (4 - 6 * reach).clip(0, 1)
    fluid = max(patch.fluid, 0.6) * rng.uniform(0.5, 1.3)
    share = (4 - 4 * reach).clip(0, 1) * (patch.classes == 0)
    patch.image += share * (rng.uniform(0, 0.25) + fluid * canals - patch.image)


def _soft_tissue(patch: Patch, rng: Generator) -> Array:
    """Paint rounded compartments of random intensity, with thin walls between some."""
    first, second = (patch.random_field(log_uniform((18, 60), rng), rng) for _ in range(2))
    compartment = 3 * np.digitize(first, (-0.4, 0.4)) + np.digitize(second, (-0.4, 0.4))
    kinds = rng.choice(len(_SOFT_TISSUES), _COMPARTMENTS, p=_SOFT_SHARES)
    levels = rng.uniform(*_SOFT_TISSUES[kinds].T)
    # In most heads one kind of muscle fills most of the space.
    levels[rng.random(_COMPARTMENTS) < rng.random()] = rng.uniform(*_SOFT_TISSUES[1])
    tissue: Array = levels.astype(np.float32)[compartment]
    tissue[np.abs(first - 0.4) < rng.uniform(0, 0.08)] = rng.uniform(0, 1.6)
    return tissue
