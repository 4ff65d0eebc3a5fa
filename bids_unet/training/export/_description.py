"""Describe a model that has just been trained."""

from collections.abc import Mapping
from typing import Any

from bids_unet.models._spec import (
    ASSISTANT_FORMAT,
    METHOD_FORMAT,
    STAGES,
    Identity,
    Method,
    MethodRecord,
    ModelSpec,
    Role,
    TrainingRecord,
)
from bids_unet.training.engine._checkpoint import Progress
from bids_unet.training.sources._atlas import Cohort
from bids_unet.training.tasks._initial_weights import Networks

_VOLUME_MARGIN = 1.5


def describe_model(
    networks: Networks, cohort: Cohort, progress: Mapping[Role, Progress], sources: dict[str, Any]
) -> ModelSpec:
    """Make the description of a trained model, for model.json.

    `sources` are the fields of the training record that say what was trained on.
    """
    recipe, host = networks.recipe, networks.host
    identity = recipe.model_dump(include=set(Identity.model_fields))
    ml = cohort.brain_volumes / 1000
    limits = (ml.min() / _VOLUME_MARGIN, ml.max() * _VOLUME_MARGIN)
    identity['brain_volume_ml'] = recipe.brain_volume_ml or [float(f'{v:.3g}') for v in limits]
    return ModelSpec(
        **identity,
        format_version=ASSISTANT_FORMAT
        if recipe.is_assistant
        else METHOD_FORMAT
        if recipe.method
        else 1,
        mm_per_unit=cohort.mm_per_unit,
        atlas_affine=cohort.atlas.grid.affine.tolist(),
        networks={stage: settings.network for stage, settings in recipe.stages.items()},
        training=host.spec.training if host else _stages(networks, progress, sources),
        method=_method(networks, progress, sources),
    )


def _stages(
    networks: Networks, progress: Mapping[Role, Progress], sources: dict[str, Any]
) -> TrainingRecord:
    trained = [stage for stage in networks.recipe.stages.values() if stage.steps]
    return TrainingRecord(
        seed=networks.recipe.seed,
        steps={stage: progress[stage].step for stage in STAGES},
        minutes={stage: round(progress[stage].seconds / 60, 1) for stage in STAGES},
        augmentation=list(dict.fromkeys(n for s in trained for n in s.augmentation.active())),
        started_from=networks.start.spec.name if networks.start else None,
        **sources,
    )


def _method(
    networks: Networks, progress: Mapping[Role, Progress], sources: dict[str, Any]
) -> Method | None:
    if not (settings := networks.recipe.method):
        return None
    host = networks.host.spec.name if networks.host else None
    if networks.host and networks.host.spec.method:
        host = networks.host.spec.method.training.host or host
    record = MethodRecord(
        host=host,
        seed=networks.recipe.seed,
        steps=progress['method'].step,
        best_step=progress['method'].best_step,
        minutes=round(progress['method'].seconds / 60, 1),
        augmentation=settings.augmentation.active(),
        started_from=networks.method_start.spec.name if networks.method_start else None,
        **sources,
    )
    return Method(network=settings.network, training=record)
