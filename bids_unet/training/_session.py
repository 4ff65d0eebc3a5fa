"""Train a model's networks into a folder, from scratch, another model or checkpoints."""

import hashlib
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.models import _catalogue as catalogue
from bids_unet.models._spec import (
    ModelSpec,
    Role,
)
from bids_unet.models._store import (
    choose_device,
    save_model,
)
from bids_unet.training.engine import _curves as figures
from bids_unet.training.engine._checkpoint import read_progress
from bids_unet.training.engine._devices import process_rank
from bids_unet.training.engine._loop import TrainingTask, fit
from bids_unet.training.export._atlas_image import write_atlas_image
from bids_unet.training.export._card import write_card
from bids_unet.training.export._description import describe_model
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import recipe_as_toml
from bids_unet.training.sources._atlas import Cohort
from bids_unet.training.tasks._default import DefaultTask
from bids_unet.training.tasks._default_sampler import Sampler
from bids_unet.training.tasks._initial_weights import Networks
from bids_unet.training.tasks._published import PublishedTask
from bids_unet.utils._files import write_text

CHECKPOINTS = 'checkpoints'
_TIME_SHARES: dict[Role, float] = {'locator': 0.35, 'segmenter': 0.65, 'method': 1.0}


@dataclass(frozen=True)
class RunOptions:
    minutes: float = math.inf  # of training steps, over all the runs into one folder
    only: Role | None = None
    device: str = 'cpu'
    # Gets the name of a task, the share of it that is done, and a remark.
    report: Callable[[str, float, str], None] = lambda task, share, remark: None


class Session:
    """Making one checks all that can be checked before the slow loading of the sources."""

    def __init__(
        self, recipe: Recipe, folder: Path, files: Iterable[Path], options: RunOptions
    ) -> None:
        check_folder(folder)
        self.recipe, self.folder, self.options = recipe, folder, options
        self.networks = Networks(recipe, choose_device(options.device))
        self.roles, digest = self.networks.to_train, digest_of(files)
        if options.only not in (None, *self.roles):
            raise BidsUnetError(
                f'{recipe.name}: trains no {options.only}, only its {" and ".join(self.roles)}. '
                'Leave out --only.'
            )
        self.fingerprints = {role: self.networks.fingerprint(role, digest) for role in self.roles}
        self.checkpoints = {r: folder / CHECKPOINTS / f'{r}.safetensors' for r in self.roles}
        self.progress = {
            r: read_progress(self.checkpoints[r], self.fingerprints[r]) for r in self.roles
        }

    def run(self, cohort: Cohort, **sources: Any) -> ModelSpec | None:
        """Train and save. None if saving is left to another job, or another process of this one."""
        recipe, options, writes = self.recipe, self.options, process_rank() == 0
        (self.folder / CHECKPOINTS).mkdir(parents=True, exist_ok=True)
        tasks = {role: self._task(role, cohort) for role in self.roles}
        if writes:
            figures.write_sample_sheet(self.folder / 'samples.png', tasks)
        total = sum(_TIME_SHARES[role] for role in self.roles if tasks[role].steps) or 1
        for role in sorted(self.roles, key=lambda role: role != options.only):
            budget = 60 * options.minutes * _TIME_SHARES[role] / total
            checkpoint = self.checkpoints[role]
            progress = self.progress[role] = read_progress(checkpoint, self.fingerprints[role])
            is_unfinished = progress.share_done(tasks[role].steps, budget) < 1
            if is_unfinished and options.only not in (None, role):
                return None
            fit(tasks[role], progress, checkpoint, budget, partial(options.report, role))
        if not writes:
            return None

        spec = describe_model(self.networks, cohort, self.progress, sources)
        write_text(self.folder / catalogue.RECIPE_FILE, recipe_as_toml(recipe))
        figures.write_curves(self.folder, self.progress)
        write_card(self.folder, spec)
        if recipe.method and recipe.method.network.traits.decides == 'structures':
            write_atlas_image(self.folder, cohort.atlas, recipe.structures)
        save_model(self.folder, spec, self.networks.stages, cohort.atlas, self.networks.method)
        return spec

    def _task(self, role: Role, cohort: Cohort) -> TrainingTask:
        recipe, networks = self.recipe, self.networks
        if role != 'method':
            return DefaultTask(networks.stages[role], Sampler(cohort, recipe, role), recipe.seed)
        assert networks.method
        assert recipe.method
        return PublishedTask(networks.method, cohort, recipe, recipe.method)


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
    if folder.is_dir() and any(folder.iterdir()) and not (folder / CHECKPOINTS).is_dir():
        raise BidsUnetError(
            f'{folder}: holds files that training could overwrite, and no checkpoints to resume. '
            'Choose a new or empty folder.'
        )
