"""The loss of each published method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor, nn

from bids_unet.inference.published._input import gaussian_atlas, tissue_rows
from bids_unet.models._atlas import Atlas
from bids_unet.models._labels import FIVE_TISSUES, THREE_TISSUES, Structures, tissue_codes
from bids_unet.networks._bayesian import negative_log_posterior
from bids_unet.training.engine._devices import mixed_precision
from bids_unet.training.engine._loop import RunningMeans
from bids_unet.training.recipe._published_schema import MethodRecipe
from bids_unet.training.tasks._default_loss import sum_errors


class PublishedBatch(NamedTuple):
    images: Tensor  # (batch, channel, x, y, z)
    classes: Tensor  # (batch, x, y, z)
    scored: Tensor


Loss = Callable[[nn.Module, PublishedBatch, Generator], tuple[Tensor, RunningMeans]]


def make_loss(
    settings: MethodRecipe, structures: Structures, atlas: Atlas, device: torch.device
) -> Loss:
    spec = settings.network
    if spec.traits.loss == 'cross_entropy':
        return _cross_entropy
    if spec.traits.loss == 'posterior':
        return _posterior(gaussian_atlas(spec, atlas, structures).to(device), settings)
    if spec.traits.decides == 'mask+tissues':
        targets = torch.eye(1 + len(FIVE_TISSUES))[tissue_codes(structures), 1:]
    else:
        targets = torch.eye(len(THREE_TISSUES))[tissue_rows(structures, len(THREE_TISSUES))]
    return _squared_error(targets.to(device))


def _squared_error(targets: Tensor) -> Loss:
    """Make a mean squared error. `targets` holds the maps' values for each class."""

    def loss(
        network: nn.Module, batch: PublishedBatch, rng: Generator
    ) -> tuple[Tensor, RunningMeans]:
        with mixed_precision(targets.device):
            maps = network(batch.images)
        squared = (maps.movedim(1, -1) - targets[batch.classes]).square().mean(-1)
        errors = sum_errors(squared.detach(), batch.classes.where(batch.scored, -1))
        return _mean(squared, batch.scored), errors

    return loss


def _cross_entropy(
    network: nn.Module, batch: PublishedBatch, rng: Generator
) -> tuple[Tensor, RunningMeans]:
    is_brain, scored = (batch.classes[..., 1] > 0).long(), batch.scored[..., 1]
    with mixed_precision(batch.images.device):
        logits = network(batch.images[:, 0].movedim(-1, 1))
    margin = logits[:, 1] - logits[:, 0]
    # The same as the cross-entropy of two classes, and faster.
    entropy = F.binary_cross_entropy_with_logits(margin, is_brain.float(), reduction='none')
    squared = (margin.detach().sigmoid() - is_brain).square()
    return _mean(entropy, scored), sum_errors(squared, is_brain.where(scored, -1))


def _posterior(atlas: Tensor, settings: MethodRecipe) -> Loss:
    """Make the unsupervised Bayesian loss, which reads only the images."""

    def loss(
        network: nn.Module, batch: PublishedBatch, rng: Generator
    ) -> tuple[Tensor, RunningMeans]:
        images, shape = batch.images, atlas.shape[2:]
        with mixed_precision(atlas.device):
            parameters = network(images, atlas)
        count = shape.numel()
        picks = rng.integers(count, size=settings.points) if settings.points else np.arange(count)
        voxels = images.new_tensor(np.stack(np.unravel_index(picks, shape), -1))
        voxels = voxels.expand(len(images), -1, -1)
        value = negative_log_posterior(images, atlas, parameters, voxels, settings.stiffness)
        return value, {'loss': np.array([value.item(), 1])}

    return loss


def _mean(values: Tensor, where: Tensor) -> Tensor:
    return (values * where).sum() / where.sum().clamp(min=1)
