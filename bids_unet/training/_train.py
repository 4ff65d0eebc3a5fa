"""Train a model from a recipe's templates and label maps."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bids_unet.models._catalogue import read_spec
from bids_unet.models._spec import ModelSpec
from bids_unet.training._session import Session
from bids_unet.training.engine._runner import RunOptions
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._atlas import (
    Cohort,
    align_with_model,
    build_cohort,
    cohort_of_model,
)
from bids_unet.training.sources._find import SourceFiles, paths_read, teachers
from bids_unet.training.sources._load import load_source


class Trained(NamedTuple):
    spec: ModelSpec
    recipe: Recipe
    cohort: Cohort


def train(
    recipe: Recipe, files: Sequence[SourceFiles], folder: Path, options: RunOptions
) -> Trained | None:
    """Train or resume. None means that the other network of `options.only` is still to do."""
    session = Session(recipe, folder, paths_read(files), options)
    sources = []
    for number, source in enumerate(files):
        options.report('sources', number / (len(files) + 1), source.paths[0].name)
        sources.append(load_source(source, recipe))
    options.report('sources', len(files) / (len(files) + 1), 'building the atlas')
    if host := session.networks.host:
        cohort = cohort_of_model(host, [align_with_model(source, host) for source in sources], [])
    else:
        cohort = build_cohort(sources, recipe.structures)
    options.report('sources', 1, '')
    names = [entry.template for entry in recipe.templates]
    spec = session.run(
        cohort,
        templates=list(dict.fromkeys(filter(None, names))),
        own_images=names.count(None),
        label_maps=len(files) - len(names),
        labelled_by=sorted({read_spec(teacher).name for teacher in teachers(files)}),
    )
    return Trained(spec, recipe, cohort) if spec else None
