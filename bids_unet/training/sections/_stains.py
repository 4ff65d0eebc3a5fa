"""Invent a stain for a section of the atlas."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array
from bids_unet.training.augmentation._patch import log_uniform
from bids_unet.training.sections._fields import blurred, smooth_noise

_IMAGE_FLOOR = 0.12  # of an image's usual level


class Stainer:
    def __init__(self, lineage: Array, fibres: Array) -> None:
        self._lineage, self._fibres = lineage.astype(np.float32), fibres

    def stain(
        self, structures: Array, images: Sequence[Array], is_reversed: bool, rng: Generator
    ) -> Array:
        """Mix real images with a marker that each structure takes up in its own measure."""
        size, brain = len(structures), structures > 0
        levels = self._inherited(log_uniform((0.03, 0.3), rng), rng)
        levels[self._fibres] = levels[self._fibres] / 2 - rng.uniform(0, 1.6)
        density = _spread(levels[structures], brain, log_uniform((0.5, 2), rng))
        for image in images:
            if rng.random() < 0.6:
                density += rng.uniform(-0.25, 1.3) * np.log(image + _IMAGE_FLOOR)
        if is_reversed:
            density *= -rng.uniform(0.4, 1)

        # Single cells and bundles of fibres, which are commoner in some structures.
        grain = np.exp(self._inherited(0.15, rng))[structures] * log_uniform((0.02, 0.5), rng)
        cells = blurred(rng.standard_normal((size, size), np.float32), rng.uniform(0.3, 0.8))
        clumps = smooth_noise(size, rng.uniform(25, 70), rng)[0]
        density += grain * (cells / cells.std() + rng.uniform(0, 0.6) * clumps)
        density -= np.median(density[brain])
        return np.asarray(np.exp(density.clip(-3, 2.5)))

    def _inherited(self, spread: float, rng: Generator) -> Array:
        """Draw a value for each structure, a little off that of the one that it is a part of."""
        steps = rng.laplace(0, spread / np.sqrt(2), len(self._lineage)).astype(np.float32)
        return np.asarray(self._lineage @ steps)


def _spread(values: Array, brain: Array, sigma: float) -> Array:
    return np.asarray(blurred(values * brain, sigma) / (blurred(brain.astype('f4'), sigma) + 1e-3))
