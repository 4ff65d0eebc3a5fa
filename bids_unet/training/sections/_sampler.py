"""Draw varied windows of a source."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from bids_unet.image._geometry import Array
from bids_unet.sections._window import network_input
from bids_unet.training.sections._artefacts import add_artefacts
from bids_unet.training.sections._cut import Pose, SectionSource
from bids_unet.training.sections._recipe import SectionRecipe

# Of the samples that teach what is no upright brain: turned too far, or warped beyond knowing.
_TURNED, _GARBLED = 0.09, 0.03
_LEAST_WRONG_TURN = 60.0
_GARBLING = (0.3, 0.8)


class SectionSample(NamedTuple):
    window: Array  # (channel, row, column)
    classes: Array
    is_upright: bool


def draw_sample(
    source: SectionSource, recipe: SectionRecipe, rng: Generator, is_upright: bool
) -> SectionSample:
    """Draw one augmented section. Unless it must be upright, it sometimes is not."""
    variation, chance = recipe.variation, 1 if is_upright else rng.random()
    angle = rng.uniform(-variation.rotation, variation.rotation)
    warp = variation.elastic * rng.uniform(0.2, 1.2)
    if chance < _TURNED:
        angle = rng.uniform(_LEAST_WRONG_TURN, 360 - _LEAST_WRONG_TURN)
    elif chance < _TURNED + _GARBLED:
        angle, warp = rng.uniform(0, 360), rng.uniform(*_GARBLING)
    cut = source.cut(Pose(recipe.network.window, np.radians(angle), warp), variation, rng)
    add_artefacts(cut, variation, rng)
    return SectionSample(network_input(cut.signal), cut.classes, chance >= _TURNED + _GARBLED)
