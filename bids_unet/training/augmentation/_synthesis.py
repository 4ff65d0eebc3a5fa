"""Paint an MR image from a label map."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box
from bids_unet.training.augmentation._patch import log_uniform, smooth_field, uniform
from bids_unet.training.recipe._schema import AIR, Recipe

_POINT_SPREAD = (0.25, 0.7)  # standard deviations, in atlas units
_SOFTNESS = (0.3, 2.2)


def draw_appearance(recipe: Recipe, rng: Generator) -> str:
    lots = [n for n in recipe.appearances for _ in range(recipe.appearance_weights.get(n, 1))]
    return lots[rng.integers(len(lots))] if lots else ''


def draw_intensities(recipe: Recipe, appearance: str, rng: Generator) -> Array:
    """Draw a mean for each of `recipe.material_names`."""
    means = {AIR: 0.0}
    ranges = recipe.appearances.get(appearance, {})
    for name, material in recipe.materials.items():
        means[name] = uniform(ranges.get(name, material.intensity), rng)
        if material.between:
            start, end = (means[other] for other in material.between)
            means[name] = start + (0 if material.partial else means[name] * (end - start))
    return np.array([means.get(name, 0) for name in recipe.material_names], np.float32)


def paint(
    materials: Array,
    classes: Array,
    spacing: Array,
    means: Array,
    recipe: Recipe,
    appearance: str,
    rng: Generator,
) -> tuple[Array, Array]:
    """Paint a block of `materials`. Return its image, and its classes after partial volumes."""
    names = recipe.material_names
    materials = materials.astype(np.intp)
    image, classes = means[materials], classes.copy()
    _soften(image, materials, rng.uniform(*_SOFTNESS) / spacing, recipe)
    fine = smooth_field(materials.shape, log_uniform((1.5, 4), rng) / spacing, rng)
    broad = smooth_field(materials.shape, log_uniform((5, 16), rng) / spacing, rng)
    texture = fine + broad

    # Real sulci are often thinner than a voxel: darker than cortex, yet mostly cortex.
    for name, material in recipe.materials.items():
        if material.partial and material.between:
            where = materials == names.index(name)
            shares = recipe.appearances.get(appearance, {}).get(name, material.intensity)
            share = (uniform(shares, rng) + 0.25 * texture[where]).clip(0, 1)
            filler = material.between[1]
            image[where] += share * (means[names.index(filler)] - image[where])
            is_filled = share > material.partial_threshold
            classes[where] = np.where(is_filled, recipe.class_of(filler), classes[where])

    limits = [recipe.materials[n].texture if n in recipe.materials else 0 for n in names]
    strengths = (np.array(limits) * rng.uniform(0.2, 1, len(names))).astype(np.float32)
    image *= np.exp(strengths[materials] * texture.clip(-2, 2))
    return ndimage.gaussian_filter(image, rng.uniform(*_POINT_SPREAD) / spacing, radius=2), classes


def repaint(
    painted: Array, real: Array, materials: Array, real_means: Array, rng: Generator
) -> Array:
    """Put a painted brain, with some of the real one's detail, into the real head."""
    brain = materials > 0
    detail = (real / np.maximum(real_means[materials], 0.05)).clip(0.5, 2) ** rng.uniform(-0.5, 1)
    # The painted brain fades out at its edge, so the head fades in.
    outside = ndimage.gaussian_filter(np.float32(~brain), 0.5, radius=1)
    return np.asarray(painted * np.where(brain, detail, 1) + real * outside * ~brain)


def _soften(image: Array, materials: Array, sigma: Array, recipe: Recipe) -> None:
    """Blur the soft materials into one another: a real thalamus has no sharp lateral edge."""
    soft = [recipe.material_names.index(name) for name, m in recipe.materials.items() if m.soft]
    # The first is the one around the others, so only their neighbourhood changes.
    inner = np.isin(materials, np.array(soft[1:], int), kind='table')
    if sigma.max() < 0.5 or not inner.any():
        return
    box = bounding_box(inner, np.ceil(2 * sigma))
    where = inner[box] | (materials[box] == soft[0])
    both = np.stack([image[box] * where, where], dtype=np.float32)
    total, weight = ndimage.gaussian_filter(both, sigma, truncate=2, axes=(1, 2, 3))
    image[box][where] = total[where] / weight[where]
