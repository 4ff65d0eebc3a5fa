"""How the locator and the segmenter learn."""

from functools import cached_property

import numpy as np
from numpy.random import Generator
from torch import Tensor, nn
from torch.optim import Optimizer

from bids_unet.image._geometry import Array
from bids_unet.models._spec import STAGES
from bids_unet.networks._point_unet import PointUNet
from bids_unet.training.engine._loop import RunningMeans, StepSettings, averaged, warm_up_and_decay
from bids_unet.training.engine._muon import muon_and_adam
from bids_unet.training.tasks._default_loss import Batch, make_batch, score_batch
from bids_unet.training.tasks._default_sampler import Sampler

_TEMPLATE_WINDOWS = 6


class DefaultTask:
    checks = 50
    patience: int | None = None

    def __init__(self, network: PointUNet, sampler: Sampler, seed: int) -> None:
        self.network: nn.Module = network
        self.point_unet, self.sampler, self.settings = network, sampler, sampler.settings
        self.seed, self.steps = [seed, STAGES.index(sampler.stage)], sampler.settings.steps
        self.device = next(network.parameters()).device

    def make_optimisers(self) -> list[Optimizer]:
        return muon_and_adam(self.network, self.settings.learning_rate)

    def schedule(self, share_done: float) -> StepSettings:
        return StepSettings(warm_up_and_decay(share_done))

    def training_step(self, rng: Generator) -> tuple[Tensor, RunningMeans]:
        samples = [self.sampler.draw(rng) for _ in range(self.settings.batch)]
        batch = make_batch(samples, self.settings.points, rng, self.device)
        return score_batch(
            self.point_unet, batch, self.settings.volume_weight, self.sampler.outline_only
        )

    def validate(self) -> dict[str, float]:
        return averaged(score_batch(self.point_unet, self._template)[1], 'template')

    def preview(self, rng: Generator, axis: int) -> tuple[Array, Array]:
        patch = self.sampler.draw(rng).patch
        middle = len(patch.image) // 2
        return patch.image.take(middle, axis), patch.classes.take(middle, axis)

    @cached_property
    def _template(self) -> Batch:
        rng = np.random.default_rng([*self.seed, 0])
        windows = [self.sampler.draw_template(rng) for _ in range(_TEMPLATE_WINDOWS)]
        return make_batch(windows, self.settings.points, rng, self.device)
