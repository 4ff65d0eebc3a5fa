"""How the U-Net and the Mask R-CNN learn from sections."""

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor, nn
from torch.optim import Optimizer

from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import UNSCORED
from bids_unet.sections._instances import as_colour, instances_of
from bids_unet.training.engine._loop import RunningMeans, StepSettings, warm_up_and_decay
from bids_unet.training.engine._muon import muon_and_adam
from bids_unet.training.sections._cut import SectionSource
from bids_unet.training.sections._recipe import Phase, SectionRecipe
from bids_unet.training.sections._sampler import SectionSample, draw_sample

_DICE_SMOOTHING = 20.0
_UPRIGHT_WEIGHT = 0.15
_MOMENTUM = 0.9


class _SectionTask:
    checks = 40
    patience: int | None = None

    def __init__(
        self, network: nn.Module, source: SectionSource, recipe: SectionRecipe, phase: Phase
    ) -> None:
        self.network, self.source, self.recipe, self.phase = network, source, recipe, phase
        self.seed, self.steps = [recipe.seed, phase is recipe.schedule], phase.steps
        self.device = next(network.parameters()).device

    def validate(self) -> dict[str, float]:
        return {}  # no sample is seen twice, so the training loss is already a test

    def preview(self, rng: Generator, axis: int) -> tuple[Array, Array]:
        window, classes, _ = draw_sample(self.source, self.recipe, rng, is_upright=True)
        return ((window[0] + 1) / 1.5)[::-1].T, (classes * (classes != UNSCORED))[::-1].T

    def _batch(self, rng: Generator, is_upright: bool) -> tuple[list[SectionSample], Tensor]:
        count = self.recipe.schedule.batch
        samples = [draw_sample(self.source, self.recipe, rng, is_upright) for _ in range(count)]
        return samples, torch.from_numpy(np.stack([s.window for s in samples])).to(self.device)


class UNetTask(_SectionTask):
    def make_optimisers(self) -> list[Optimizer]:
        return muon_and_adam(self.network, self.phase.learning_rate)

    def schedule(self, share_done: float) -> StepSettings:
        return StepSettings(warm_up_and_decay(share_done))

    def training_step(self, rng: Generator) -> tuple[Tensor, RunningMeans]:
        samples, windows = self._batch(rng, is_upright=False)
        logits, upright = self.network(windows)
        count, size = logits.shape[1:3]
        # The share of each class in each of the network's pixels, which are twice as wide.
        classes = np.stack([np.where(s.is_upright, s.classes, UNSCORED) for s in samples])
        corners = torch.from_numpy(np.minimum(classes, count)).to(self.device).long()
        corners = corners.view(-1, size, 2, size, 2).transpose(2, 3).reshape(-1, 4)
        truth = logits.new_zeros(len(corners), count + 1)
        truth = truth.scatter_add_(1, corners, torch.full_like(corners, 1) / 4)[:, :-1].T

        scored = truth.sum(0)
        logs = logits.transpose(0, 1).flatten(1).log_softmax(0)
        probabilities = logs.exp() * scored
        overlap = 2 * (probabilities * truth).sum(1) + _DICE_SMOOTHING
        dice = overlap / ((probabilities + truth).sum(1) + _DICE_SMOOTHING)
        loss = -2 * (logs * truth).sum() / scored.sum().clamp(min=1) + 1 - dice.mean()
        wanted = upright.new_tensor([sample.is_upright for sample in samples])
        loss = loss + _UPRIGHT_WEIGHT * F.binary_cross_entropy_with_logits(upright, wanted)
        return loss, {'loss': np.array([loss.item(), 1])}


class MaskRcnnTask(_SectionTask):
    def make_optimisers(self) -> list[Optimizer]:
        self.network.get_submodule('backbone.body').requires_grad_(
            self.phase is self.recipe.schedule
        )
        learning = [weights for weights in self.network.parameters() if weights.requires_grad]
        if self.recipe.schedule.optimiser == 'sgd':
            return [torch.optim.SGD(learning, self.phase.learning_rate, _MOMENTUM)]
        return [torch.optim.AdamW(learning, self.phase.learning_rate, fused=True)]

    def schedule(self, share_done: float) -> StepSettings:
        return StepSettings(
            1 if self.recipe.schedule.optimiser == 'sgd' else warm_up_and_decay(share_done)
        )

    def training_step(self, rng: Generator) -> tuple[Tensor, RunningMeans]:
        samples, windows = self._batch(rng, is_upright=True)
        for module in self.network.modules():
            if isinstance(module, nn.BatchNorm2d) and self.recipe.schedule.fixed_statistics:
                module.eval()
        targets = [instances_of(sample.classes, self.device) for sample in samples]
        # torchvision draws its anchors and proposals from torch's own generator.
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(rng.integers(2**31))
            losses = self.network(list(as_colour(windows)), targets)
        loss = torch.stack(list(losses.values())).sum()
        return loss, {'loss': np.array([loss.item(), 1])}
