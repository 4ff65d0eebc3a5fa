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

RunningMeans = dict[str, Array]  # a sum and a count, by the name of what they average


class StepSettings(NamedTuple):
    rate: float  # over each optimiser's own
    batches: int = 1  # whose gradients make one step
    fixed_statistics: bool = False


class TrainingTask(Protocol):
    """What one network learns from, and how fast."""

    network: nn.Module
    seed: list[int]
    steps: int
    checks: int
    patience: int | None  # how many checks in a row may fail to improve on the best

    def make_optimisers(self) -> list[Optimizer]: ...

    def schedule(self, share_done: float) -> StepSettings: ...

    def training_step(self, rng: Generator) -> tuple[Tensor, RunningMeans]:
        """Return the loss on a new batch."""

    def validate(self) -> dict[str, float]:
        """Measure errors without augmentation. `VALIDATION` chooses the weights to keep."""

    def preview(self, rng: Generator, axis: int) -> tuple[Array, Array]:
        """Return a slice of a new sample, and of its classes."""


def warm_up_and_decay(share_done: float) -> float:
    return min(0.1 + share_done / _WARM_UP, 1, (1 - share_done) / _DECAY)


def averaged(running_means: RunningMeans, prefix: str) -> dict[str, float]:
    return {
        f'{prefix}_{name}': total / max(count, 1) for name, (total, count) in running_means.items()
    }


@contextmanager
def _flushing_denormals() -> Iterator[None]:
    """Flush denormal numbers to 0, as vanishing gradients make a CPU many times slower."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@_flushing_denormals()
def fit(
    task: TrainingTask,
    progress: Progress,
    checkpoint: Path,
    budget_seconds: float,
    on_step: Callable[[float, str], None],
) -> None:
    """Train until the steps, time or patience run out; `on_step` gets (share done, remark).

    Each batch seeds its own samples, so a resumed run equals an unbroken one.
    """
    network, optimisers = task.network, task.make_optimisers()
    best = restore_checkpoint(checkpoint, network, optimisers) if progress.step else {}
    stepper = _Stepper(task, optimisers)

    def share_done() -> float:
        return progress.share_done(task.steps, budget_seconds)

    running_means: RunningMeans = {}
    saved_at = progress.seconds
    while (done := share_done()) < 1:
        started = time.monotonic()
        loss = stepper.step(progress.step + 1, task.schedule(done), running_means)
        if not math.isfinite(loss):
            raise BidsUnetError(
                f'{checkpoint}: training diverged at step {progress.step + 1}. '
                "Lower the recipe's learning_rate, and train into a new folder."
            )
        progress.step += 1
        progress.seconds += devices.agreed(time.monotonic() - started, stepper.device)

        check_due = int(share_done() * task.checks) > int(done * task.checks)
        if check_due:
            best = _check(task, progress, running_means, stepper.device) or best
            running_means.clear()
        if check_due or progress.seconds - saved_at > _CHECKPOINT_SECONDS:
            if devices.process_rank() == 0:
                save_checkpoint(checkpoint, progress, network, optimisers, best)
            saved_at = progress.seconds
        on_step(share_done(), f'step {progress.step}, loss {loss:.3f}')
    if best:
        network.load_state_dict(best)


def _check(
    task: TrainingTask, progress: Progress, running_means: RunningMeans, device: torch.device
) -> Weights | None:
    """Add a point to the curves. Returns the weights, if none have validated better."""
    task.network.eval()
    with torch.no_grad():
        errors = averaged(running_means, 'training') | task.validate()
    point = {'step': progress.step, 'minutes': round(progress.seconds / 60, 3)}
    progress.curve.append(point | {name: float(f'{value:.4g}') for name, value in errors.items()})
    if VALIDATION not in errors:
        return None
    error = devices.agreed(errors[VALIDATION], device)
    if progress.best_error is None or error < progress.best_error:
        progress.best_step, progress.best_error = progress.step, error
        progress.checks_since_best = 0
        return {name: value.clone() for name, value in task.network.state_dict().items()}
    progress.checks_since_best += 1
    progress.stopped_early = progress.checks_since_best == task.patience
    return None


class _LossModule(nn.Module):
    """Wraps a training step, as DistributedDataParallel follows only a module's `forward`."""

    def __init__(self, task: TrainingTask) -> None:
        super().__init__()
        self.network, self.training_step = task.network, task.training_step

    def forward(self, rng: Generator) -> tuple[Tensor, RunningMeans]:
        return self.training_step(rng)


class _Stepper:
    """Takes steps. Several processes share the batches of each, and average their gradients."""

    def __init__(self, task: TrainingTask, optimisers: list[Optimizer]) -> None:
        self.seed, self.optimisers = task.seed, optimisers
        self.device = next(task.network.parameters()).device
        self.scaler = devices.gradient_scaler(self.device)
        self.loss_module: nn.Module = _LossModule(task)
        self.unshared: Callable[[], AbstractContextManager[None]] = nullcontext
        if devices.process_count() > 1:
            self.loss_module = DistributedDataParallel(self.loss_module)
            self.unshared = self.loss_module.no_sync

    def step(self, number: int, schedule: StepSettings, running_means: RunningMeans) -> float:
        """Take one step, add to `running_means`, and return the mean loss."""
        own, mean = math.ceil(schedule.batches / devices.process_count()), 0.0
        self.loss_module.train(not schedule.fixed_statistics).zero_grad()
        for count in range(own):
            rng = np.random.default_rng([*self.seed, number, devices.process_rank() * own + count])
            with self.unshared() if count < own - 1 else nullcontext():
                loss, errors = self.loss_module(rng)
                torch.autograd.backward(self.scaler.scale(loss / own))
            mean += loss.item() / own
            running_means |= {
                name: running_means.get(name, 0) + error for name, error in errors.items()
            }
        for optimiser in self.optimisers:
            self.scaler.unscale_(optimiser)
        nn.utils.clip_grad_norm_(self.loss_module.parameters(), 1.0)
        for optimiser in self.optimisers:
            optimiser.param_groups[0]['lr'] = optimiser.defaults['lr'] * schedule.rate
            self.scaler.step(optimiser)
        self.scaler.update()
        return mean
