"""Train a model's networks into a folder, from scratch, another model or checkpoints."""

from collections.abc import Iterable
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
from bids_unet.training.engine._devices import process_rank
from bids_unet.training.engine._loop import TrainingTask
from bids_unet.training.engine._runner import (
    RunOptions,
    check_folder,
    digest_of,
    read_checkpoints,
    run_tasks,
)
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

_TIME_SHARES: dict[Role, float] = {'locator': 0.35, 'segmenter': 0.65, 'method': 1.0}


class Session:
    """One training run. Making it checks all that it can before the slow loading of sources."""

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
        read_checkpoints(folder, self.fingerprints)

    def run(self, cohort: Cohort, **sources: Any) -> ModelSpec | None:
        """Train and save. None if saving is left to another job, or another process of this one."""
        recipe, tasks = self.recipe, {role: self._task(role, cohort) for role in self.roles}
        progress = run_tasks(tasks, self.fingerprints, _TIME_SHARES, self.folder, self.options)
        if progress is None or process_rank() != 0:
            return None

        spec = describe_model(self.networks, cohort, progress, sources)
        write_text(self.folder / catalogue.RECIPE_FILE, recipe_as_toml(recipe))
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
