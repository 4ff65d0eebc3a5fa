"""Train a model's networks into a folder, from scratch, another model or checkpoints."""

import hashlib
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import nn

from bids_unet._errors import BidsUnetError
from bids_unet._files import write_text
from bids_unet.inference._cleaning import require_libraries
from bids_unet.models import _catalogue as catalogue
from bids_unet.models._spec import (
    FORMAT_VERSION,
    STAGES,
    Identity,
    Method,
    MethodRecord,
    ModelSpec,
    Role,
    Stage,
    TrainingRecord,
)
from bids_unet.models._store import (
    Model,
    build_method,
    build_network,
    choose_device,
    load_model,
    save_model,
)
from bids_unet.networks._point_unet import PointUNet
from bids_unet.training import _figures as figures
from bids_unet.training._atlas_image import write_atlas_image
from bids_unet.training._card import write_card
from bids_unet.training._checkpoint import read_progress
from bids_unet.training._cohort import Cohort
from bids_unet.training._devices import process_rank
from bids_unet.training._loop import Lesson, fit
from bids_unet.training._method_lesson import MethodLesson
from bids_unet.training._method_recipe import MethodRecipe
from bids_unet.training._point_lesson import PointLesson
from bids_unet.training._recipe import Recipe
from bids_unet.training._recipe_files import recipe_as_toml
from bids_unet.training._sampler import Sampler

CHECKPOINTS = 'checkpoints'
_TIME_SHARES: dict[Role, float] = {'locator': 0.35, 'segmenter': 0.65, 'method': 1.0}
_VOLUME_MARGIN = 1.5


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
        _check_folder(folder)
        self.recipe, self.folder, self.options = recipe, folder, options
        self.start = load_model(catalogue.find_model(recipe.init)) if recipe.init else None
        self.host = self._checked_host() if recipe.keeps_host else None
        self.roles: list[Role] = [] if self.host else [*STAGES]
        device, digest = choose_device(options.device), digest_of(files)
        self.networks = {stage: self._new_network(stage).to(device) for stage in STAGES}
        self.method: nn.Module | None = None
        self.method_start: Model | None = None
        if settings := recipe.method:
            require_libraries(settings.network, recipe.name)
            if settings.init:
                self.method_start = load_model(catalogue.find_model(settings.init))
            self.method = self._new_method(settings).to(device)
            self.roles.append('method')
        if options.only not in (None, *self.roles):
            raise BidsUnetError(
                f'{recipe.name}: trains no {options.only}, only its {" and ".join(self.roles)}. '
                'Leave out --only.'
            )
        self.fingerprints = {role: self._fingerprint(role, digest) for role in self.roles}
        self.checkpoints = {r: folder / CHECKPOINTS / f'{r}.safetensors' for r in self.roles}
        self.progress = {
            r: read_progress(self.checkpoints[r], self.fingerprints[r]) for r in self.roles
        }

    def run(self, cohort: Cohort, **sources: Any) -> ModelSpec | None:
        """Train and save. None if saving is left to another job, or another process of this one."""
        recipe, options, writes = self.recipe, self.options, process_rank() == 0
        (self.folder / CHECKPOINTS).mkdir(parents=True, exist_ok=True)
        lessons = {role: self._lesson(role, cohort) for role in self.roles}
        if writes:
            figures.write_sample_sheet(self.folder / 'samples.png', lessons)
        total = sum(_TIME_SHARES[role] for role in self.roles if lessons[role].steps) or 1
        for role in sorted(self.roles, key=lambda role: role != options.only):
            budget = 60 * options.minutes * _TIME_SHARES[role] / total
            checkpoint = self.checkpoints[role]
            progress = self.progress[role] = read_progress(checkpoint, self.fingerprints[role])
            is_unfinished = progress.share_done(lessons[role].steps, budget) < 1
            if is_unfinished and options.only not in (None, role):
                return None
            fit(lessons[role], progress, checkpoint, budget, partial(options.report, role))
        if not writes:
            return None

        spec = self._describe(cohort, sources)
        write_text(self.folder / catalogue.RECIPE_FILE, recipe_as_toml(recipe))
        figures.write_curves(self.folder, self.progress)
        write_card(self.folder, spec)
        if recipe.method and recipe.method.network.architecture == 'bayesian':
            write_atlas_image(self.folder, cohort.atlas, recipe.structures)
        save_model(self.folder, spec, self.networks, cohort.atlas, self.method)
        return spec

    def _lesson(self, role: Role, cohort: Cohort) -> Lesson:
        recipe = self.recipe
        if role != 'method':
            return PointLesson(self.networks[role], Sampler(cohort, recipe, role), recipe.seed)
        assert self.method
        assert recipe.method
        return MethodLesson(self.method, cohort, recipe, recipe.method)

    def _checked_host(self) -> Model:
        assert self.start
        spec, recipe = self.start.spec, self.recipe
        networks = {stage: settings.network for stage, settings in recipe.stages.items()}
        if list(spec.structures.items()) != list(recipe.structures.items()) or (
            spec.networks != networks
        ):
            raise BidsUnetError(
                f'{spec.name}: has other structures or networks than the recipe {recipe.name}, so '
                'it cannot host its method. Give the locator and the segmenter steps to train.'
            )
        return self.start

    def _new_method(self, settings: MethodRecipe) -> nn.Module:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.recipe.seed)
            network = build_method(settings.network, self.recipe.structures)
        if start := self.method_start:
            try:
                network.load_state_dict(start.method.state_dict() if start.method else {})
            except RuntimeError as error:
                raise BidsUnetError(
                    f'{settings.init}: has no {settings.network.architecture} network of these '
                    'sizes. Give the same preset and structures, or start from another model.'
                ) from error
        return network

    def _new_network(self, stage: Stage) -> PointUNet:
        recipe, start = self.recipe, self.start
        spec = recipe.stages[stage].network
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(recipe.seed)
            network = build_network(stage, spec, len(recipe.structures))
        if start:
            theirs = start.spec.networks[stage]
            if (theirs.widths, theirs.head) != (spec.widths, spec.head):
                raise BidsUnetError(
                    f'{start.spec.name}: its {stage} has widths {theirs.widths} and head '
                    f'{theirs.head}. Give the recipe the same, or start from another model.'
                )
            names = list(start.spec.structures)
            matches = [names.index(name) if name in names else None for name in recipe.structures]
            network.inherit(start.networks[stage], matches)
        return network

    def _fingerprint(self, role: Role, of_files: str) -> str:
        """A digest of all that decides what one network learns."""
        others = {*STAGES, 'method'} - {role}
        ignored: dict[str, Any] = dict.fromkeys({*Identity.model_fields, *others, 'init'}, True)
        ignored = {'method': {'init'}} | ignored
        del ignored['structures']
        settings = self.recipe.model_dump(mode='json', exclude=ignored, exclude_defaults=True)
        digest = hashlib.sha256((of_files + json.dumps(settings)).encode())
        if role == 'method':
            for model in filter(None, [self.host, self.method_start]):
                digest.update(model.checksum.encode())
        elif self.start:
            for weights in self.start.networks[role].parameters():
                digest.update(weights.detach().numpy().tobytes())
        return digest.hexdigest()

    def _describe(self, cohort: Cohort, sources: dict[str, Any]) -> ModelSpec:
        recipe = self.recipe
        identity = recipe.model_dump(include=set(Identity.model_fields))
        ml = cohort.brain_volumes / 1000
        limits = (ml.min() / _VOLUME_MARGIN, ml.max() * _VOLUME_MARGIN)
        identity['brain_volume_ml'] = recipe.brain_volume_ml or [float(f'{v:.3g}') for v in limits]
        return ModelSpec(
            **identity,
            format_version=FORMAT_VERSION if recipe.method else 1,
            mm_per_unit=cohort.mm_per_unit,
            atlas_affine=cohort.atlas.grid.affine.tolist(),
            networks={stage: settings.network for stage, settings in recipe.stages.items()},
            training=self.host.spec.training if self.host else self._record(sources),
            method=self._describe_method(recipe.method, sources) if recipe.method else None,
        )

    def _record(self, sources: dict[str, Any]) -> TrainingRecord:
        trained = [stage for stage in self.recipe.stages.values() if stage.steps]
        return TrainingRecord(
            seed=self.recipe.seed,
            steps={stage: self.progress[stage].step for stage in STAGES},
            minutes={stage: round(self.progress[stage].seconds / 60, 1) for stage in STAGES},
            augmentation=list(dict.fromkeys(n for s in trained for n in s.augmentation.active())),
            started_from=self.start.spec.name if self.start else None,
            **sources,
        )

    def _describe_method(self, settings: MethodRecipe, sources: dict[str, Any]) -> Method:
        progress, host = self.progress['method'], self.host.spec.name if self.host else None
        if self.host and self.host.spec.method:
            host = self.host.spec.method.training.host or host
        record = MethodRecord(
            host=host,
            seed=self.recipe.seed,
            steps=progress.step,
            best_step=progress.best_step,
            minutes=round(progress.seconds / 60, 1),
            augmentation=settings.augmentation.active(),
            started_from=self.method_start.spec.name if self.method_start else None,
            **sources,
        )
        return Method(network=settings.network, training=record)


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


def _check_folder(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise BidsUnetError(f'{folder}: is a file. Choose a folder for the model.')
    if folder.is_dir() and any(folder.iterdir()) and not (folder / CHECKPOINTS).is_dir():
        raise BidsUnetError(
            f'{folder}: holds files that training could overwrite, and no checkpoints to resume. '
            'Choose a new or empty folder.'
        )
