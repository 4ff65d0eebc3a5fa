"""Steps that change brightness."""

import numpy as np
from numpy.random import Generator

from bids_unet.training.augmentation._patch import WIDTH, Patch, random_direction
from bids_unet.training.recipe import _augmentation as settings


def ambient_light(patch: Patch, step: settings.AmbientLight, rng: Generator) -> None:
    light = rng.uniform(0, step.amount)
    patch.image = (patch.image + light) / (1 + light)


def diffuse_light(patch: Patch, step: settings.DirectedLight, rng: Generator) -> None:
    patch.image *= 1 + step.amount / WIDTH * (patch.points @ random_direction(rng))


def specular_light(patch: Patch, step: settings.SpecularLight, rng: Generator) -> None:
    centre = rng.uniform(-WIDTH / 2, WIDTH / 2, 3).astype(np.float32)
    distance = np.linalg.norm(patch.points - centre, axis=-1) / WIDTH
    patch.image *= (1 + step.amount * (0.5 - distance)).clip(0) if step.falloff else distance


def bias_field(patch: Patch, step: settings.BiasField, rng: Generator) -> None:
    patch.image *= np.exp(rng.uniform(0, step.amount) * patch.random_field(step.wavelength, rng))


def coil_falloff(patch: Patch, step: settings.CoilFalloff, rng: Generator) -> None:
    """Let the signal fall off from a surface coil, which most often lies on top of the head."""
    towards = random_direction(rng)
    towards[2] += 2 if rng.random() < 0.7 else 0
    towards /= np.linalg.norm(towards)
    distance = rng.uniform(0.5, 1.5) * WIDTH
    depth = np.linalg.norm(patch.points - distance * towards, axis=-1) - distance
    patch.image *= np.exp(-rng.uniform(0, step.amount) * depth.clip(-0.4 * WIDTH) / (WIDTH / 2))


def contrast(patch: Patch, step: settings.Contrast, rng: Generator) -> None:
    gain, gamma = np.exp(rng.normal(0, [step.gain, step.gamma])).tolist()
    patch.image = gain * patch.image.clip(0) ** gamma
