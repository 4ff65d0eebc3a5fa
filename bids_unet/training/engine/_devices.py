"""Mixed precision on a GPU, and the processes that `torchrun` starts."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch
import torch.distributed as dist

from bids_unet._errors import BidsUnetError
from bids_unet.models._store import choose_device


def half_precision(device: torch.device) -> torch.dtype | None:
    """Return the type in which the device convolves faster, if any."""
    if device.type != 'cuda':
        return None
    is_recent = torch.cuda.get_device_capability(device) >= (8, 0)
    return torch.bfloat16 if is_recent else torch.float16


def mixed_precision(device: torch.device) -> AbstractContextManager[object]:
    dtype = half_precision(device)
    return torch.autocast(device.type, dtype) if dtype else nullcontext()


def gradient_scaler(device: torch.device) -> torch.amp.GradScaler:
    """Make a scaler that keeps small gradients from vanishing. It acts only with float16."""
    return torch.amp.GradScaler(device.type, enabled=half_precision(device) == torch.float16)


@contextmanager
def joining_processes(device_name: str) -> Iterator[str]:
    """Yield this process's own device. Without `torchrun` there are no others to join."""
    if not (dist.is_available() and dist.is_torchelastic_launched()):
        yield device_name
        return
    device = choose_device(device_name)
    if device.type == 'cuda':
        if device.index is not None:
            raise BidsUnetError(
                f'Under torchrun each process needs its own GPU, not {device_name}. Give the '
                'device cuda, and choose the GPUs with CUDA_VISIBLE_DEVICES.'
            )
        device = choose_device(f'cuda:{os.environ["LOCAL_RANK"]}')
        torch.cuda.set_device(device)
    dist.init_process_group('nccl' if device.type == 'cuda' else 'gloo')
    try:
        yield str(device)
    finally:
        dist.destroy_process_group()


def process_count() -> int:
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1


def process_rank() -> int:
    """Return this process's rank. Only that of rank 0 writes files."""
    return dist.get_rank() if process_count() > 1 else 0


def agreed(value: float, device: torch.device) -> float:
    """Return the first process's value, so that all take the same decisions."""
    if process_count() == 1:
        return value
    shared = torch.tensor(value, dtype=torch.float64, device=device)
    dist.broadcast(shared, 0)
    return shared.item()
