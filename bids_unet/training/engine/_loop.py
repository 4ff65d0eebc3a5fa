"""The training loop."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel
from torch.optim import Optimizer

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.training.engine import _devices as devices
from bids_unet.training.engine._checkpoint import (
    Progress,
    Weights,
    restore_checkpoint,
    save_checkpoint,
)

VALIDATION = 'validation_error'
_WARM_UP = 0.02
_DECAY = 0.7
_CHECKPOINT_SECONDS = 60

Tallies = dict[str, Array]  # a sum and a count, by the name of what they average


class Pace(NamedTuple):
    rate: float  # over each optimiser's own
    batches: int = 1  # whose gradients make one step
    fixed_statistics: bool = False


class Lesson(Protocol):
    """What one network learns from, and how fast."""

    network: nn.Module
    seed: list[int]
    steps: int
    checks: int
    patience: int | None  # how many checks in a row may fail to improve on the best

    def make_optimisers(self) -> list[Optimizer]: ...

    def pace(self, share_done: float) -> Pace: ...

    def attempt(self, rng: Generator) -> tuple[Tensor, Tallies]:
        """The loss on a new batch."""

    def check(self) -> dict[str, float]:
        """Errors without augmentation. If one is `VALIDATION`, it chooses the weights to keep."""

    def illustrate(self, rng: Generator, axis: int) -> tuple[Array, Array]:
        """A slice of a new sample, and of its classes."""


def warm_up_and_decay(share_done: float) -> float:
    return min(0.1 + share_done / _WARM_UP, 1, (1 - share_done) / _DECAY)


def averaged(tallies: Tallies, prefix: str) -> dict[str, float]:
    return {f'{prefix}_{name}': total / max(count, 1) for name, (total, count) in tallies.items()}


@contextmanager
def _flushing_denormals() -> Iterator[None]:
    """Vanishing gradients otherwise make a CPU many times slower."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@_flushing_denormals()
def fit(
    lesson: Lesson,
    progress: Progress,
    checkpoint: Path,
    budget_seconds: float,
    on_step: Callable[[float, str], None],
) -> None:
    """Train until the steps, time or patience run out; `on_step` gets (share done, remark).

    Each batch seeds its own samples, so a resumed run equals an unbroken one.
    """
    network, optimisers = lesson.network, lesson.make_optimisers()
    best = restore_checkpoint(checkpoint, network, optimisers) if progress.step else {}
    descent = _Descent(lesson, optimisers)

    def share_done() -> float:
        return progress.share_done(lesson.steps, budget_seconds)

    tallies: Tallies = {}
    saved_at = progress.seconds
    while (done := share_done()) < 1:
        started = time.monotonic()
        loss = descent.step(progress.step + 1, lesson.pace(done), tallies)
        if not math.isfinite(loss):
            raise BidsUnetError(
                f'{checkpoint}: training diverged at step {progress.step + 1}. '
                "Lower the recipe's learning_rate, and train into a new folder."
            )
        progress.step += 1
        progress.seconds += devices.agreed(time.monotonic() - started, descent.device)

        check_due = int(share_done() * lesson.checks) > int(done * lesson.checks)
        if check_due:
            best = _check(lesson, progress, tallies, descent.device) or best
            tallies.clear()
        if check_due or progress.seconds - saved_at > _CHECKPOINT_SECONDS:
            if devices.process_rank() == 0:
                save_checkpoint(checkpoint, progress, network, optimisers, best)
            saved_at = progress.seconds
        on_step(share_done(), f'step {progress.step}, loss {loss:.3f}')
    if best:
        network.load_state_dict(best)


def _check(
    lesson: Lesson, progress: Progress, tallies: Tallies, device: torch.device
) -> Weights | None:
    """Add a point to the curves. Returns the weights, if none have validated better."""
    lesson.network.eval()
    with torch.no_grad():
        errors = averaged(tallies, 'training') | lesson.check()
    point = {'step': progress.step, 'minutes': round(progress.seconds / 60, 3)}
    progress.curve.append(point | {name: float(f'{value:.4g}') for name, value in errors.items()})
    if VALIDATION not in errors:
        return None
    error = devices.agreed(errors[VALIDATION], device)
    if progress.best_error is None or error < progress.best_error:
        progress.best_step, progress.best_error = progress.step, error
        progress.checks_since_best = 0
        return {name: value.clone() for name, value in lesson.network.state_dict().items()}
    progress.checks_since_best += 1
    progress.stopped_early = progress.checks_since_best == lesson.patience
    return None


class _Attempts(nn.Module):
    """DistributedDataParallel follows only what goes through a module's `forward`."""

    def __init__(self, lesson: Lesson) -> None:
        super().__init__()
        self.network, self.attempt = lesson.network, lesson.attempt

    def forward(self, rng: Generator) -> tuple[Tensor, Tallies]:
        return self.attempt(rng)


class _Descent:
    """Takes steps. Several processes share the batches of each, and average their gradients."""

    def __init__(self, lesson: Lesson, optimisers: list[Optimizer]) -> None:
        self.seed, self.optimisers = lesson.seed, optimisers
        self.device = next(lesson.network.parameters()).device
        self.scaler = devices.gradient_scaler(self.device)
        self.attempts: nn.Module = _Attempts(lesson)
        self.unshared: Callable[[], AbstractContextManager[None]] = nullcontext
        if devices.process_count() > 1:
            self.attempts = DistributedDataParallel(self.attempts)
            self.unshared = self.attempts.no_sync

    def step(self, number: int, pace: Pace, tallies: Tallies) -> float:
        """Returns the mean loss, and adds to `tallies`."""
        own, mean = math.ceil(pace.batches / devices.process_count()), 0.0
        self.attempts.train(not pace.fixed_statistics).zero_grad()
        for count in range(own):
            rng = np.random.default_rng([*self.seed, number, devices.process_rank() * own + count])
            with self.unshared() if count < own - 1 else nullcontext():
                loss, errors = self.attempts(rng)
                torch.autograd.backward(self.scaler.scale(loss / own))
            mean += loss.item() / own
            tallies |= {name: tallies.get(name, 0) + error for name, error in errors.items()}
        for optimiser in self.optimisers:
            self.scaler.unscale_(optimiser)
        nn.utils.clip_grad_norm_(self.attempts.parameters(), 1.0)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]['lr'] = optimiser.defaults['lr'] * pace.rate
            self.scaler.step(optimiser)
        self.scaler.update()
        return mean
