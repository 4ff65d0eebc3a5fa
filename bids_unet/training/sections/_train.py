"""Train a model of sections into a folder, or resume."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from bids_unet.models import _catalogue as catalogue
from bids_unet.models._section_spec import SectionIdentity, SectionRecord, SectionSpec
from bids_unet.models._section_store import save_section_model
from bids_unet.models._spec import Named
from bids_unet.models._store import choose_device
from bids_unet.training.engine._devices import process_rank
from bids_unet.training.engine._loop import TrainingTask
from bids_unet.training.engine._runner import RunOptions, check_folder, digest_of, run_tasks
from bids_unet.training.export._card import write_section_card
from bids_unet.training.recipe._toml import recipe_as_toml
from bids_unet.training.sections._atlas_source import AtlasSource
from bids_unet.training.sections._initial_weights import new_network
from bids_unet.training.sections._own_source import LabelledSection, OwnSource
from bids_unet.training.sections._recipe import SectionRecipe
from bids_unet.training.sections._tasks import MaskRcnnTask, UNetTask
from bids_unet.utils._files import write_text


def train_sections(
    recipe: SectionRecipe,
    own: Sequence[LabelledSection],
    folder: Path,
    options: RunOptions,
    download: bool = False,
) -> SectionSpec:
    """Train on the user's `own` sections, or without any on the recipe's atlas."""
    check_folder(folder)
    is_unet, schedule = not recipe.network.finds_instances, recipe.schedule
    atlas = None if own else recipe.atlas
    source = AtlasSource(atlas, not is_unet, download) if atlas else OwnSource(own, recipe.init)
    network = new_network(recipe, source).to(choose_device(options.device))
    settings = recipe.model_dump_json(exclude={*Named.model_fields, 'init', 'weights', 'length_mm'})
    digest = hashlib.sha256((settings + digest_of(source.files)).encode())
    for weights in network.parameters():
        digest.update(weights.detach().cpu().numpy().tobytes())

    tasks: dict[str, TrainingTask] = {'network': UNetTask(network, source, recipe, schedule)}
    if not is_unet:
        phases = {'heads': schedule.heads, 'network': schedule}
        tasks = {n: MaskRcnnTask(network, source, recipe, p) for n, p in phases.items() if p.steps}
    fingerprints = dict.fromkeys(tasks, digest.hexdigest())
    shares = {name: task.steps for name, task in tasks.items()}
    progress = run_tasks(
        tasks, fingerprints, shares, folder, options, {'sections': tasks['network']}
    )
    assert progress is not None  # no task is left to another job

    record = SectionRecord(
        template=atlas.template if atlas else None,
        own_sections=len(own),
        seed=recipe.seed,
        steps=sum(state.step for state in progress.values()),
        minutes=round(sum(state.seconds for state in progress.values()) / 60, 1),
        started_from=Path(start).name if (start := recipe.init or recipe.weights) else None,
    )
    identity = recipe.model_dump(include=set(SectionIdentity.model_fields))
    spec = SectionSpec(
        **identity, label_sets=source.label_sets, classes=source.classes, training=record
    )
    if process_rank() == 0:
        write_text(folder / catalogue.RECIPE_FILE, recipe_as_toml(recipe))
        write_section_card(folder, spec)
        save_section_model(folder, spec, network)
    return spec
