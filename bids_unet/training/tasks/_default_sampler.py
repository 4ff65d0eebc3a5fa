"""Draw augmented windows of the sources, as the locator and the segmenter take them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._intensity import foreground_level
from bids_unet.models._spec import Stage
from bids_unet.training.augmentation._patch import Patch
from bids_unet.training.augmentation._pipeline import CONTROL_POINTS, Augmenter
from bids_unet.training.recipe._augmentation import NO_AUGMENTATION, Augmentation
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._atlas import Cohort
from bids_unet.training.sources._load import Source


@dataclass(frozen=True)
class Sample:
    patch: Patch
    network_input: Array  # the image as resampling a scan would leave it
    prior: Array | None
    is_upright: bool = True  # if not, its classes are not scored


class Sampler:
    def __init__(self, cohort: Cohort, recipe: Recipe, stage: Stage) -> None:
        self.cohort, self.stage, self.settings = cohort, stage, recipe.stages[stage]
        self.outline_only = recipe.intracranial
        self.augmenter = Augmenter(cohort, recipe)

    def draw(self, rng: Generator) -> Sample:
        augmentation = self.settings.augmentation
        return self._sample(self.augmenter.choose_source(augmentation, rng), augmentation, rng)

    def draw_template(self, rng: Generator) -> Sample:
        """Draw a window of the first template, without augmentation."""
        return self._sample(self.cohort.sources[0], NO_AUGMENTATION, rng)

    def _sample(self, source: Source, augmentation: Augmentation, rng: Generator) -> Sample:
        is_locator = self.stage == 'locator'
        centre = np.zeros(3) if is_locator else self.augmenter.choose_centre(rng)
        window = Grid.centred(centre, (self.settings.window,) * 3, self.settings.network.spacing)
        patch, posed, is_upright = self.augmenter.sample(
            source, window, augmentation, rng, is_locator
        )
        if is_locator:
            patch.image /= foreground_level(patch.image[::2, ::2, ::2]) * rng.lognormal(0, 0.1)
            # Its last output says "in an upright brain", where the segmenter's says "on the right".
            patch.sides = np.where((patch.classes > 0) & is_upright, 1, -1)
            return Sample(patch, patch.image, None, is_upright)
        if patch.cavity is not None:
            patch.classes = patch.cavity.astype(np.uint8)
        half = Grid(window.shape, np.eye(4)).coarsened(2).points()
        control = half * ((CONTROL_POINTS - 1) / (window.shape[0] - 1))
        points = np.moveaxis(geometry.sample_linear(np.moveaxis(posed, -1, 0), control), 0, -1)
        blurred = ndimage.gaussian_filter(patch.image, rng.uniform(0.2, 0.5), radius=1)
        return Sample(patch, blurred, self.cohort.atlas.prior(points))
