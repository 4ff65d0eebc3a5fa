"""Steps that change brightness."""

import numpy as np
from numpy.random import Generator

from bids_unet.training.augmentation._patch import WIDTH, View, random_direction
from bids_unet.training.recipe import _augmentation as settings


def ambient_light(view: View, step: settings.AmbientLight, rng: Generator) -> None:
    light = rng.uniform(0, step.amount)
    view.image = (view.image + light) / (1 + light)


def diffuse_light(view: View, step: settings.DirectedLight, rng: Generator) -> None:
    view.image *= 1 + step.amount / WIDTH * (view.points @ random_direction(rng))


def specular_light(view: View, step: settings.DirectedLight, rng: Generator) -> None:
    centre = rng.uniform(-WIDTH / 2, WIDTH / 2, 3).astype(np.float32)
    distance = np.linalg.norm(view.points - centre, axis=-1) / WIDTH
    view.image *= (1 + step.amount * (0.5 - distance)).clip(0)


def bias_field(view: View, step: settings.BiasField, rng: Generator) -> None:
    view.image *= np.exp(rng.uniform(0, step.amount) * view.random_field(step.wavelength, rng))


def coil_falloff(view: View, step: settings.CoilFalloff, rng: Generator) -> None:
    """The signal of a surface coil, most often one that lies on top of the head."""
    towards = random_direction(rng)
    towards[2] += 2 if rng.random() < 0.7 else 0
    towards /= np.linalg.norm(towards)
    distance = rng.uniform(0.5, 1.5) * WIDTH
    depth = np.linalg.norm(view.points - distance * towards, axis=-1) - distance
    view.image *= np.exp(-rng.uniform(0, step.amount) * depth.clip(-0.4 * WIDTH) / (WIDTH / 2))


def contrast(view: View, step: settings.Contrast, rng: Generator) -> None:
    gain, gamma = np.exp(rng.normal(0, [step.gain, step.gamma])).tolist()
    view.image = gain * view.image.clip(0) ** gamma
