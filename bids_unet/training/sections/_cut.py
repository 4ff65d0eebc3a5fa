"""A section on its way to being a sample, and the pose in which it is seen."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import Region
from bids_unet.sections._window import Frame
from bids_unet.training.augmentation._patch import log_uniform
from bids_unet.training.sections._fields import smooth_noise
from bids_unet.training.sections._recipe import Variation

_OFF_CENTRE = 0.025


@dataclass
class Cut:
    signal: Array  # 0 on the bare slide, and about 1 in tissue
    classes: Array  # or UNSCORED
    tissue: Array


class Pose(NamedTuple):
    size: int
    angle: float
    warp: float  # over the section's radius

    def points(self, frame: Frame, variation: Variation, rng: Generator) -> Array:
        zoom, mirrored = log_uniform(variation.zoom, rng), rng.random() < 0.5
        points = frame.points(self.size, self.angle, zoom, mirrored)
        broad, fine = (smooth_noise(self.size, knots, rng, 2) for knots in (5, 16))
        moves = np.moveaxis(self.warp * (broad + 0.25 * fine), 0, -1)
        return np.asarray(points + frame.radius * (moves + rng.normal(0, _OFF_CENTRE, 2)), 'f4')


class SectionSource(Protocol):
    label_sets: dict[str, list[Region]]
    classes: list[list[int]]

    def cut(self, pose: Pose, variation: Variation, rng: Generator) -> Cut: ...


def random_stretch(variation: Variation, rng: Generator) -> Array:
    """Draw a stretch, as cutting and mounting squeeze a section one way."""
    aspect, shear = rng.normal(0, variation.stretch / 2, 2)
    return np.array([[np.exp(aspect), shear / 2], [shear / 2, np.exp(-aspect)]], np.float32)
