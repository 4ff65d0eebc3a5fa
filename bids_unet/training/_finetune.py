"""Adapt a model to a few scans with corrected masks or labels (Wang et al.'s model updating)."""

from collections.abc import Sequence
from pathlib import Path

from bids_unet.models._catalogue import RECIPE_FILE, find_model, read_spec
from bids_unet.models._species import binomial
from bids_unet.models._store import load_model
from bids_unet.training._session import Session
from bids_unet.training.engine._runner import RunOptions
from bids_unet.training.export._card import write_card
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import read_recipe
from bids_unet.training.sources._atlas import cohort_of_model
from bids_unet.training.sources._from_scans import source_of_scan
from bids_unet.training.sources._labelled_scans import (
    Example,
    Score,
    dice_by_label,
    read_example,
    summarise,
)
from bids_unet.utils._files import write_tsv

SCORES_FILE = 'held_out.tsv'
_STEPS = {'locator': 100, 'segmenter': 500}
_LEARNING_RATE = 0.002


def recipe_for_update(init: str, examples: Sequence[Example], species: str) -> Recipe:
    """The model's own, with a short, gentle schedule on real images only."""
    folder = find_model(init)
    recipe, spec = read_recipe(folder / RECIPE_FILE), read_spec(folder)
    stages = {
        stage: settings.model_copy(
            update={
                'steps': _STEPS[stage],
                'learning_rate': _LEARNING_RATE,
                'augmentation': settings.augmentation.with_probabilities(
                    {'repainting': 0, 'synthesis': 0}
                ),
            }
        )
        for stage, settings in recipe.stages.items()
    }
    identity = {
        'name': f'{spec.name}-updated',
        'description': f'{spec.name}, adapted to {len(examples)} scans',
        'contrasts': list(dict.fromkeys(example.contrast for example in examples)),
        'species': binomial(species),
        'masks_any_contrast': False,
        'brain_volume_ml': spec.brain_volume_ml,
        'data_terms': f'Those of the scans that it was adapted to, and: {spec.data_terms}',
        'init': init,
        'low_contrast': None,
        'mask_margin': 0.0,
        'method': None,
    }
    return recipe.model_copy(update=identity | stages)


def update(
    recipe: Recipe,
    examples: Sequence[Example],
    held_out: Sequence[Example],
    folder: Path,
    options: RunOptions,
) -> list[Score] | None:
    """The atlas stays as it is. None means that the other network is still to do."""
    session = Session(recipe, folder, (path for one in examples for path in one.paths), options)
    model = load_model(find_model(recipe.init or ''), options.device)
    for example in held_out:
        read_example(example)  # a bad file should fail now, not after training
    sources = []
    for number, example in enumerate(examples):
        options.report('scans', number / len(examples), example.image.name)
        sources.append(source_of_scan(example, model, recipe))
    options.report('scans', 1, '')
    cohort = cohort_of_model(model, sources, [])
    spec = session.run(cohort, templates=[], label_maps=0, corrected_scans=len(examples))
    if spec is None:
        return None

    updated, scores = load_model(folder, options.device), []
    for number, example in enumerate(held_out):
        options.report('scoring', number / len(held_out), example.image.name)
        before, after = (dice_by_label(example, one) for one in (model, updated))
        scores += [(example.image.name, label, before[label], after[label]) for label in before]
    if scores:
        options.report('scoring', 1, '')
        rows = [(*score[:2], f'{score[2]:.4f}', f'{score[3]:.4f}') for score in scores]
        write_tsv(folder / SCORES_FILE, ('scan', 'label', 'dice_before', 'dice_after'), rows)
        write_card(folder, spec, f'\n{summarise(scores)}\n')
    return scores
