"""Find the recipe that the user means, and apply the options that override it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import shipped_section_models
from bids_unet.templates._template import Template
from bids_unet.training.recipe._augmentation import STEP_NAMES
from bids_unet.training.recipe._from_template import NewTemplate, in_templateflow, recipe_for
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import read_recipe, read_tables, shipped_recipes


def recipe_named(name_or_file: str) -> tuple[Recipe, Path | None]:
    """Return the recipe, and its folder if it is the user's own."""
    path = find_recipe(name_or_file)
    return read_recipe(path), None if name_or_file in shipped_recipes() else path.parent


def find_recipe(name_or_file: str) -> Path:
    path = shipped_recipes().get(name_or_file, Path(name_or_file).absolute())
    if not path.is_file():
        names = ', '.join([*(name for name, _ in _complete_recipes()), *shipped_section_models()])
        raise BidsUnetError(f'{path}: no such recipe. Give a TOML file, or one of {names}.')
    return path


def recipe_of_template(name_or_file: str, template: NewTemplate, download: bool) -> Recipe:
    """Return the shipped recipe that starts from the template, or else write one for it."""
    if '.' in name_or_file or os.sep in name_or_file:
        return recipe_for(template)
    source = Template.parse(name_or_file)
    if source.cohort:
        source.check()
    if not (template.labels or template.mask or template.teacher or source.resolution):
        for recipe_name, tables in _complete_recipes():
            takes_contrast = template.contrast in (None, *tables['contrasts'])
            is_special = tables.keys() & {'leaves_lesions', 'intracranial', 'low_contrast'}
            if (
                tables['templates'][0]['template'] == source.name
                and takes_contrast
                and not is_special
            ):
                recipe = _for_cohort(recipe_named(recipe_name)[0], source.cohort)
                if _has_its_files(recipe, source):
                    return recipe.model_copy(update={'init': template.init or recipe.init})
    return recipe_for(in_templateflow(template, source, download))


def _for_cohort(recipe: Recipe, cohort: str | None) -> Recipe:
    """Put the user's cohort in place of the one that the recipe names."""
    if cohort is None:
        return recipe
    first, *others = recipe.templates
    queries = {
        field: file | {'cohort': cohort}
        for field, file in first
        if isinstance(file, dict) and 'cohort' in file
    }
    return recipe.model_copy(
        update={
            'name': f'{recipe.name}-cohort-{cohort}',
            'description': f'{recipe.description}, cohort {cohort}',
            'templates': [first.model_copy(update=queries), *others],
        }
    )


def _has_its_files(recipe: Recipe, source: Template) -> bool:
    """Tell whether the template has the recipe's files. The public archive lacks some labels."""
    first = recipe.templates[0]
    files = [first.image, first.mask, *(layer.file for layer in first.all_layers)]
    return all(source.files(file) for file in files if isinstance(file, dict))


def _complete_recipes() -> list[tuple[str, dict[str, Any]]]:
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
