"""Find the recipe that the user means, and apply the options that override it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import shipped_section_models
from bids_unet.training.recipe._augmentation import STEP_NAMES
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import read_recipe, read_tables, shipped_recipes


def recipe_named(name_or_file: str) -> tuple[Recipe, Path | None]:
    """Return the recipe, and its folder if it is the user's own."""
    path = find_recipe(name_or_file)
    return read_recipe(path), None if name_or_file in shipped_recipes() else path.parent


def find_recipe(name_or_file: str) -> Path:
    path = shipped_recipes().get(name_or_file, Path(name_or_file).absolute())
    if not path.is_file():
        names = ', '.join([*(name for name, _ in complete_recipes()), *shipped_section_models()])
        raise BidsUnetError(f'{path}: no such recipe. Give a TOML file, or one of {names}.')
    return path


def complete_recipes() -> list[tuple[str, dict[str, Any]]]:
    found = ((name, read_tables(path)) for name, path in shipped_recipes().items())
    return [(name, tables) for name, tables in found if {'name', 'templates'} <= set(tables)]


def adjust_recipe(
    recipe: Recipe,
    seed: int | None,
    steps: int | None,
    enable: Sequence[str],
    disable: Sequence[str],
) -> Recipe:
    """Apply the options that override a recipe. A step that is named overrides "all"."""
    if seed is not None and seed < 0:
        raise BidsUnetError(f'The seed {seed} is negative. Give a whole number from 0.')
    switches = {name.replace('-', '_'): 1.0 for name in enable}
    switches |= {name.replace('-', '_'): 0.0 for name in disable}
    if unknown := [name for name in switches if name not in (*STEP_NAMES, 'all')]:
        raise BidsUnetError(
            f'{unknown[0]!r} is not an augmentation step. Give any of {", ".join(STEP_NAMES)}.'
        )
    if 'all' in switches:
        switches = dict.fromkeys(STEP_NAMES, switches.pop('all')) | switches
    changes: dict[str, object] = {'seed': recipe.seed if seed is None else seed}
    for stage, settings in recipe.stages.items():
        augmentation = settings.augmentation.with_probabilities(switches)
        update: dict[str, object] = {
            'augmentation': augmentation,
            'steps': settings.steps and (steps or settings.steps),
        }
        changes[stage] = settings.model_copy(update=update)
    if method := recipe.method:
        augmentation = method.augmentation.with_probabilities(switches)
        update = {'augmentation': augmentation, 'steps': steps or method.steps}
        changes['method'] = method.model_copy(update=update)
    return recipe.model_copy(update=changes)
