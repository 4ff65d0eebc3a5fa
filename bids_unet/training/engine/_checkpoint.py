"""The state of one network's training, saved so that a run can go on where it stopped."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import safetensors.torch
import torch
from safetensors import SafetensorError, safe_open

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import write_bytes

Weights = dict[str, torch.Tensor]


@dataclass
class Progress:
    fingerprint: str  # of the recipe and the source files
    step: int = 0
    seconds: float = 0.0
    curve: list[dict[str, float]] = field(default_factory=list)
    # The check with the lowest validation error, and how many have been worse since.
    best_step: int | None = None
    best_error: float | None = None
    checks_since_best: int = 0
    stopped_early: bool = False

    def share_done(self, steps: int, budget_seconds: float) -> float:
        if self.stopped_early:
            return 1
        return min(max(self.step / steps if steps else 1, self.seconds / budget_seconds), 1)


def save_checkpoint(
    path: Path,
    progress: Progress,
    network: torch.nn.Module,
    optimisers: Sequence[torch.optim.Optimizer],
    best: Weights,
) -> None:
    tensors = {f'network/{name}': value for name, value in network.state_dict().items()}
    tensors |= {f'best/{name}': value for name, value in best.items()}
    for number, optimiser in enumerate(optimisers):
        for index, state in optimiser.state_dict()['state'].items():
            tensors |= {f'{number}/{index}/{name}': value for name, value in state.items()}
    tensors = {name: value.cpu().contiguous() for name, value in tensors.items()}
    metadata = {'progress': json.dumps(asdict(progress))}
    write_bytes(path, safetensors.torch.save(tensors, metadata))


def read_progress(path: Path, fingerprint: str) -> Progress:
    """Return the progress saved at `path`, or that of a new run."""
    if not path.exists():
        return Progress(fingerprint)
    try:
        with safe_open(path, 'pt') as saved:
            progress = Progress(**json.loads(saved.metadata()['progress']))
    except (SafetensorError, OSError, KeyError, TypeError, ValueError) as error:
        raise BidsUnetError(
            f'{path}: the checkpoint is damaged ({error}). Delete it to start that network again.'
        ) from error
    if progress.fingerprint != fingerprint:
        raise BidsUnetError(
            f'{path}: was trained with another recipe, seed or data. Choose a new output folder, '
            'or delete this file to start that network again.'
        )
    return progress


def restore_checkpoint(
    path: Path, network: torch.nn.Module, optimisers: Sequence[torch.optim.Optimizer]
) -> Weights:
    """Restore the network and optimisers, and return the weights that validated best, if any."""
    weights: dict[str, Weights] = {'network': {}, 'best': {}}
    states: list[dict[int, dict[str, torch.Tensor]]] = [{} for _ in optimisers]
    for key, value in safetensors.torch.load(path.read_bytes()).items():
        owner, *names = key.split('/')
        if owner in weights:
            weights[owner][names[0]] = value
        else:
            states[int(owner)].setdefault(int(names[0]), {})[names[1]] = value.clone()
    network.load_state_dict(weights['network'])
    for optimiser, state in zip(optimisers, states, strict=True):
        optimiser.load_state_dict(optimiser.state_dict() | {'state': state})
    return weights['best']
