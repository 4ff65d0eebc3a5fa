"""Draw augmented windows of the sources, as a published method takes them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from bids_unet.image._geometry import Array, Grid, make_affine
from bids_unet.inference.published._input import as_channels, as_network_input, input_grid, peak
from bids_unet.inference.published._preprocessing import clean
from bids_unet.training.augmentation._pipeline import Augmenter
from bids_unet.training.recipe._augmentation import NO_AUGMENTATION, Augmentation
from bids_unet.training.recipe._published_schema import MethodRecipe
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._atlas import Cohort
from bids_unet.training.sources._load import Source

# The mask of a new scan is the host's, which may be this much wider than a reference.
_LOOSEST_MASK = 2.5
# A network that makes its own mask must also see the corners of the input grid.
_ANYWHERE = 0.25


class Window(NamedTuple):
    channels: Array  # the network's input, of which the first is the image
    classes: Array
    scored: Array


class MethodSampler:
    def __init__(self, cohort: Cohort, recipe: Recipe, settings: MethodRecipe) -> None:
        self.spec, self.augmentation = settings.network, settings.augmentation
        self.input_grid = input_grid(self.spec, cohort.atlas)
        self.sources = self._prepared(cohort.sources)
        # Without scans that were held out, the images trained on are validated as they are.
        self.validation = self._prepared(cohort.validation) or [
            source for source in self.sources if source.image is not None
        ]
        self.augmenter = Augmenter(replace(cohort, sources=self.sources), recipe)

    @property
    def windows_per_source(self) -> int:
        """The number of windows that make one pass over a source."""
        if self.spec.traits.takes == 'slices':
            return sum(self.input_grid.shape)
        return int(np.ceil(np.divide(self.input_grid.shape, self._window_shape)).prod())

    def draw(self, rng: Generator) -> Window:
        source = self.augmenter.choose_source(self.augmentation, rng)
        return self._look(source, self._choose_window(rng), self.augmentation, rng)

    def draw_plain(self, source: Source, rng: Generator) -> Window:
        return self._look(source, self._choose_window(rng), NO_AUGMENTATION, rng)

    def whole(self, source: Source) -> Window:
        return self._look(source, self.input_grid, NO_AUGMENTATION, np.random.default_rng(0))

    @property
    def _window_shape(self) -> tuple[int, ...]:
        if self.spec.traits.takes == 'slices':
            return (*self.input_grid.shape[:2], self.spec.window[2])
        return self.input_grid.shape if self.spec.traits.takes == 'whole' else self.spec.window

    def _choose_window(self, rng: Generator) -> Grid:
        shape, axes = self._window_shape, [0, 1, 2]
        slack = np.subtract(self.input_grid.shape, shape)
        if self.spec.traits.takes == 'slices':
            axes.append(axes.pop(rng.integers(3)))
            start = rng.uniform(0, slack)
        elif not self.spec.takes_stripped_scans and rng.random() < _ANYWHERE:
            start = (rng.uniform(-0.2, 1.2, 3) * slack).clip(0, slack)
        else:
            centre = self.input_grid.voxels_of(self.augmenter.choose_centre(rng))
            start = (centre - np.divide(shape, 2)).clip(0, slack)
        input_grid = Grid(self.input_grid.shape, self.input_grid.affine[:, [*axes, 3]])
        return Grid(shape, input_grid.affine @ make_affine(np.eye(3), start))

    def _look(
        self, source: Source, window: Grid, augmentation: Augmentation, rng: Generator
    ) -> Window:
        patch = self.augmenter.sample(source, window, augmentation, rng).patch
        image, scored = patch.image, patch.seen
        if self.spec.takes_stripped_scans:
            is_loose = augmentation.active() and self.spec.traits.learns_from == 'labels'
            margin = rng.uniform(0, _LOOSEST_MASK) if is_loose else 0
            brain = (patch.classes > 0) | ((patch.distance > 0) & (patch.distance < margin))
            image, scored = image * brain, scored & brain
        # A part of the input grid keeps the scale of its source.
        level = peak(image) if window.shape == self.input_grid.shape else 1.0
        image = as_network_input(image, level, self.spec)
        return Window(as_channels(image, window, self.spec), patch.classes, scored)

    def _prepared(self, sources: Sequence[Source]) -> list[Source]:
        return [one if one.image is None else self._prepare(one, one.image) for one in sources]

    def _prepare(self, source: Source, image: Array) -> Source:
        """Clean, average and scale it as a scan will be."""
        brain = source.classes > 0
        image = clean(image, source.grid.spacing, brain, self.spec)
        averaged = np.maximum(np.floor(self.spec.spacing / source.grid.spacing + 0.25), 1)
        image = ndimage.gaussian_filter(image, np.sqrt((averaged**2 - 1) / 12))
        if self.spec.intensities != 'reference':
            image /= peak(image * brain if self.spec.takes_stripped_scans else image)
        return replace(source, image=image)
