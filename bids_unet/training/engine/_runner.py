"""Run training tasks in turn into one folder, within one budget of time."""

import hashlib
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeVar

from bids_unet._errors import BidsUnetError
from bids_unet.models._spec import Role
from bids_unet.training.engine._checkpoint import Progress, read_progress
from bids_unet.training.engine._curves import write_curves, write_sample_sheet
from bids_unet.training.engine._devices import process_rank
from bids_unet.training.engine._loop import TrainingTask, fit

_CHECKPOINTS = 'checkpoints'
_Name = TypeVar('_Name', bound=str)  # of a task


@dataclass(frozen=True)
class RunOptions:
    minutes: float = math.inf  # of training steps, over all the runs into one folder
    only: Role | None = None
    device: str = 'cpu'
    # Gets the name of a task, the share of it that is done, and a remark.
    report: Callable[[str, float, str], None] = lambda task, share, remark: None


def run_tasks(
    tasks: Mapping[_Name, TrainingTask],
    fingerprints: Mapping[_Name, str],
    time_shares: Mapping[_Name, float],
    folder: Path,
    options: RunOptions,
    previews: Mapping[str, TrainingTask] | None = None,
) -> dict[_Name, Progress] | None:
    """Train or resume each task, and draw the samples and the curves.

    The sample sheet shows `previews`, or else every task. Returns None if `options.only` leaves a
    task to another job, which has not finished it.
    """
    progress, writes = read_checkpoints(folder, fingerprints), process_rank() == 0
    (folder / _CHECKPOINTS).mkdir(parents=True, exist_ok=True)
    if writes:
        shown = previews or {str(name): task for name, task in tasks.items()}
        write_sample_sheet(folder / 'samples.png', shown)
    total = sum(time_shares[name] for name, task in tasks.items() if task.steps) or 1
    for name in sorted(tasks, key=lambda name: name != options.only):
        budget, checkpoint = 60 * options.minutes * time_shares[name] / total, _path(folder, name)
        # Read again, as another job may have trained it since.
        progress[name] = read_progress(checkpoint, fingerprints[name])
        is_unfinished = progress[name].share_done(tasks[name].steps, budget) < 1
        if is_unfinished and options.only not in (None, name):
            return None
        fit(tasks[name], progress[name], checkpoint, budget, partial(options.report, name))
    if writes:
        write_curves(folder, progress)
    return progress


def read_checkpoints(folder: Path, fingerprints: Mapping[_Name, str]) -> dict[_Name, Progress]:
    """Read each task's progress, and refuse a checkpoint of another recipe or other data."""
    return {name: read_progress(_path(folder, name), one) for name, one in fingerprints.items()}


def _path(folder: Path, name: str) -> Path:
    return folder / _CHECKPOINTS / f'{name}.safetensors'


def digest_of(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in files:
        try:
            digest.update(path.read_bytes())
        except OSError as error:
            raise BidsUnetError(
                f'{path}: cannot be read ({error.strerror}). Fetch it, or check its permissions.'
            ) from error
    return digest.hexdigest()


def check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise BidsUnetError(f'{folder}: is a file. Choose a folder for the model.')
    if folder.is_dir() and any(folder.iterdir()) and not (folder / _CHECKPOINTS).is_dir():
        raise BidsUnetError(
            f'{folder}: holds files that training could overwrite, and no checkpoints to resume. '
            'Choose a new or empty folder.'
        )
