"""The sample that the image steps alter.

The steps are defined on a whole view of the head, and computed only on the window of it that a
network trains on.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array, resize
from bids_unet.models._labels import Tissue

WIDTH = 200.0  # of the whole view, in atlas units


@dataclass
class Patch:
    points: Array  # of the window, from the centre of the view
    spacing: float
    image: Array
    classes: Array
    sides: Array  # -1 left, 1 right, 0 unknown
    distance: Array  # outside the brain
    seen: Array  # False beyond the field of view, where nothing is scored
    background_at: Callable[[Array], Array]  # the head without its brain, at points of atlas space
    has_head: Array  # False where the source shows nothing, be it cropped or stripped
    anatomy: Callable[[], Array]  # where each point lies, from -1 to 1 across the brain's box
    far_distance: Callable[[], Array]  # like `distance`, but rough and without an upper limit
    fluid: float  # the intensity of CSF
    appearance: str  # the recipe's, if it was painted
    tissues: Array  # the tissue of each class, by its name
    sulcal_class: int
    cavity: Array | None = None  # the inside of the skull, if that is what is learned

    def tissue(self, name: Tissue) -> Array:
        return np.asarray((self.tissues == name)[self.classes])

    def random_field(self, wavelength: float, rng: Generator) -> Array:
        return smooth_field(self.image.shape, wavelength / self.spacing, rng)


def smooth_field(shape: Sequence[int], wavelength: float | Array, rng: Generator) -> Array:
    """Draw Gaussian noise on a lattice about `wavelength` voxels apart, and interpolate it."""
    lattice = np.maximum(np.rint(np.divide(shape, wavelength)).astype(int) + 1, 2)
    return resize(rng.standard_normal(lattice, np.float32), shape)


def random_direction(rng: Generator) -> Array:
    direction = rng.standard_normal(3, np.float32)
    return np.asarray(direction / np.linalg.norm(direction))


def uniform(limits: tuple[float, float], rng: Generator) -> float:
    return rng.uniform(min(limits), max(limits))


def log_uniform(limits: tuple[float, float], rng: Generator) -> float:
    return float(np.exp(rng.uniform(*np.sort(np.log(limits)))))
