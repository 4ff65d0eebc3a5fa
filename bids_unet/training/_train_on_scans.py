"""Train a published method on the scans of a dataset."""

from collections.abc import Sequence
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.models._spec import ModelSpec
from bids_unet.training._session import Session
from bids_unet.training.engine._runner import RunOptions
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._atlas import cohort_of_model
from bids_unet.training.sources._from_scans import source_of_scan
from bids_unet.training.sources._labelled_scans import Example


def train_on_scans(
    recipe: Recipe,
    examples: Sequence[Example],
    validation: Sequence[Example],
    folder: Path,
    options: RunOptions,
) -> ModelSpec | None:
    """The recipe must keep its host, which places the scans."""
    assert recipe.method
    architecture, every = recipe.method.network.architecture, [*examples, *validation]
    for example in every:
        if not example.labels and recipe.method.network.traits.learns_from == 'labels':
            raise BidsUnetError(
                f'{example.mask}: is only a mask, and {architecture} learns tissues. Add a dseg '
                'file beside it, or train triplanar.'
            )
    session = Session(recipe, folder, (path for one in every for path in one.paths), options)
    host = session.networks.host
    assert host
    sources = []
    for number, example in enumerate(every):
        options.report('scans', number / len(every), example.image.name)
        sources.append(source_of_scan(example, host, recipe))
    options.report('scans', 1, '')
    cohort = cohort_of_model(host, sources[: len(examples)], sources[len(examples) :])
    return session.run(cohort, scans=len(examples), validation_scans=len(validation))
