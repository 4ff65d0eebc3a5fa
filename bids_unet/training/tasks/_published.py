"""How the network of a published method learns."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.optim import Optimizer

from bids_unet.image._geometry import Array
from bids_unet.image._overlap import dice
from bids_unet.inference.published._sliding_window import average_planes
from bids_unet.models._spec import STAGES
from bids_unet.training.engine._loop import (
    VALIDATION,
    RunningMeans,
    StepSettings,
    averaged,
    warm_up_and_decay,
)
from bids_unet.training.recipe._published_schema import MethodRecipe
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._atlas import Cohort
from bids_unet.training.sources._load import Source
from bids_unet.training.tasks._published_losses import PublishedBatch, make_loss
from bids_unet.training.tasks._published_sampler import MethodSampler, Window

_MOST_CHECKED_WINDOWS = 16  # of one source


class PublishedTask:
    def __init__(
        self, network: nn.Module, cohort: Cohort, recipe: Recipe, settings: MethodRecipe
    ) -> None:
        self.network, self.settings = network, settings
        self.device = next(network.parameters()).device
        self.sampler = MethodSampler(cohort, recipe, settings)
        self.loss = make_loss(settings, recipe.structures, cohort.atlas, self.device)
        self.seed, self.patience = [recipe.seed, len(STAGES)], settings.patience
        if settings.steps:
            self.steps, self.checks = settings.steps, settings.checks
        else:
            windows = len(cohort.sources) * self.sampler.windows_per_source
            self.checks = settings.epochs or 1
            per_step = settings.batch * settings.rounds[0].accumulate
            self.steps = self.checks * math.ceil(windows / per_step)

    def make_optimisers(self) -> list[Optimizer]:
        # Its rate is 1, so that each round can give its own.
        parameters, decay = self.network.parameters(), self.settings.weight_decay
        return [torch.optim.Adam(parameters, lr=1.0, weight_decay=decay)]

    def schedule(self, share_done: float) -> StepSettings:
        current = self.settings.round_at(share_done)
        factor = warm_up_and_decay(share_done) if self.settings.decay else 1
        return StepSettings(
            current.learning_rate * factor, current.accumulate, current.fixed_statistics
        )

    def training_step(self, rng: Generator) -> tuple[Tensor, RunningMeans]:
        windows = [self.sampler.draw(rng) for _ in range(self.settings.batch)]
        return self.loss(self.network, self._stack(windows), rng)

    def validate(self) -> dict[str, float]:
        errors = averaged(self._score(self._template)[1], 'template')
        if self.settings.keep == 'last':
            return errors
        if self.settings.network.traits.decides == 'mask':
            return errors | {VALIDATION: 1 - float(np.mean([*map(self._dice, self._volumes)]))}
        return errors | {VALIDATION: self._score(self._validation)[0]}

    def preview(self, rng: Generator, axis: int) -> tuple[Array, Array]:
        (image, *_), classes, _ = self.sampler.draw(rng)
        axis = 2 if self.settings.network.traits.takes == 'slices' else axis
        middle = image.shape[axis] // 2
        return image.take(middle, axis), classes.take(middle, axis)

    def _stack(self, windows: Sequence[Window]) -> PublishedBatch:
        images, classes, scored = (
            torch.from_numpy(np.stack(parts)).to(self.device)
            for parts in zip(*windows, strict=True)
        )
        return PublishedBatch(images.float(), classes.long(), scored)

    def _score(self, windows: Sequence[Window]) -> tuple[float, RunningMeans]:
        rng, size = np.random.default_rng(self.seed), self.settings.batch
        results = [
            self.loss(self.network, self._stack(windows[start : start + size]), rng)
            for start in range(0, len(windows), size)
        ]
        running_means = {name: np.sum([r[1][name] for r in results], 0) for name in results[0][1]}
        return float(np.mean([loss.item() for loss, _ in results])), running_means

    def _dice(self, volume: Window) -> float:
        found, brain = average_planes(self.network, volume.channels[0]) > 0.5, volume.classes > 0
        return dice(found, brain)

    def _plain_windows(self, sources: Sequence[Source]) -> list[Window]:
        rng = np.random.default_rng([*self.seed, 0])
        count = min(self.sampler.windows_per_source, _MOST_CHECKED_WINDOWS)
        return [self.sampler.draw_plain(source, rng) for source in sources for _ in range(count)]

    @cached_property
    def _template(self) -> list[Window]:
        return self._plain_windows(self.sampler.sources[:1])

    @cached_property
    def _validation(self) -> list[Window]:
        return self._plain_windows(self.sampler.validation)

    @cached_property
    def _volumes(self) -> list[Window]:
        return [self.sampler.whole(source) for source in self.sampler.validation]
