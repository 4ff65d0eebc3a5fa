"""Turn samples into a batch of labelled points, and score a network on it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from numpy.random import Generator
from torch import Tensor

from bids_unet.image._geometry import Array
from bids_unet.networks._point_unet import PointUNet
from bids_unet.training.engine._devices import mixed_precision
from bids_unet.training.engine._loop import RunningMeans
from bids_unet.training.tasks._default_sampler import Sample

# Points far from the brain are easy, so fewer of them are drawn.
_NEAR_BRAIN = 5.0
_FAR_SHARE = 0.3
_SIDE_WEIGHT = 0.2
_DICE_SMOOTHING = 30.0
_SHARPENING = 4.0


class Batch(NamedTuple):
    images: Tensor
    priors: Tensor | None
    voxels: Tensor
    intensities: Tensor
    classes: Tensor
    sides: Tensor
    scored: Tensor  # the points whose classes count


def make_batch(
    samples: Sequence[Sample], points: int, rng: Generator, device: torch.device
) -> Batch:
    def stack(arrays: list[Array]) -> Tensor:
        return torch.from_numpy(np.stack(arrays)).to(device)

    patches = [sample.patch for sample in samples]
    picks = []
    for patch in patches:
        candidates = rng.integers(patch.image.size, size=4 * points)
        wanted = (patch.distance.take(candidates) < _NEAR_BRAIN) | (
            rng.random(len(candidates)) < _FAR_SHARE
        )
        wanted &= patch.seen.take(candidates)
        picks.append(np.resize(candidates[wanted] if wanted.any() else candidates, points))
    pairs = list(zip(patches, picks, strict=True))
    priors = [sample.prior for sample in samples if sample.prior is not None]
    return Batch(
        images=stack([sample.network_input[None] for sample in samples]).float(),
        priors=stack(priors).float() if priors else None,
        voxels=stack([np.stack(np.unravel_index(p, v.image.shape), -1) for v, p in pairs]).float(),
        intensities=stack([v.image.take(p) for v, p in pairs]).float(),
        classes=stack([v.classes.take(p) for v, p in pairs]).long().flatten(),
        sides=stack([v.sides.take(p) for v, p in pairs]).float().flatten(),
        scored=stack([np.full(points, sample.is_upright) for sample in samples]).flatten(),
    )


def score_batch(
    network: PointUNet, batch: Batch, volume_weight: float = 0.0, outline_only: bool = False
) -> tuple[Tensor, RunningMeans]:
    """Return the loss and the errors. With `outline_only`, all structures count as one."""
    with mixed_precision(batch.images.device):
        encoding = network.encode(batch.images, batch.priors)
    # Half precision is too coarse for the coordinates of points.
    encoding = encoding._replace(features=encoding.features.float())
    logits = network.classify(encoding, batch.voxels, batch.intensities).flatten(0, 1)
    log_probabilities = logits[batch.scored, :-1].log_softmax(1)
    classes = batch.classes[batch.scored]
    if outline_only:
        inside = log_probabilities[:, 1:].logsumexp(1)
        log_probabilities = torch.stack([log_probabilities[:, 0], inside], 1)
        classes = classes.clamp(max=1)
    probabilities = log_probabilities.exp()
    truth = F.one_hot(classes, probabilities.shape[1]).float()

    overlap = 2 * (probabilities * truth).sum(0) + _DICE_SMOOTHING
    dice = overlap / ((probabilities + truth).sum(0) + _DICE_SMOOTHING)
    side = F.softplus(-batch.sides * logits[:, -1]) * batch.sides.abs()
    entropy = F.nll_loss(log_probabilities, classes, reduction='sum') / max(len(classes), 1)
    loss = entropy + 1 - dice.mean()
    if volume_weight and batch.scored.all():
        # Volumes are counted from labels, for which sharpened probabilities stand in.
        excess = (_SHARPENING * log_probabilities).softmax(1) - truth
        loss = (
            loss
            + volume_weight
            * excess.unflatten(0, (len(batch.images), -1)).mean(1).abs().sum(1).mean()
        )

    squared = (probabilities.detach() - truth).square().mean(1)
    return loss + _SIDE_WEIGHT * side.mean(), sum_errors(squared, classes)


def sum_errors(squared: Tensor, classes: Tensor) -> RunningMeans:
    parts = {'foreground': classes > 0, 'background': classes == 0}
    return {
        name: np.array([(squared * part).sum().item(), part.sum().item()])
        for name, part in parts.items()
    }
