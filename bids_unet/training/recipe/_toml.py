"""Read and write recipes as TOML."""

import tomllib
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import RECIPE_FILE
from bids_unet.models._spec import Named, explain
from bids_unet.training.recipe._schema import Recipe
from bids_unet.utils._files import read_user_text

_PACKAGE = Path(__file__).parents[2]
_MAX_DEPTH = 10


def shipped_recipes() -> dict[str, Path]:
    """Find the recipes of shipped models and public templates, and the parts that they extend."""
    of_models = {p.parent.name: p for p in sorted(_PACKAGE.glob(f'models/*/{RECIPE_FILE}'))}
    return of_models | {path.stem: path for path in sorted(_PACKAGE.glob('recipes/*.toml'))}


def read_recipe(path: Path) -> Recipe:
    return build_recipe(read_tables(path), path)


def build_recipe(tables: dict[str, Any], origin: object) -> Recipe:
    try:
        return Recipe.model_validate(tables)
    except ValidationError as error:
        raise BidsUnetError(
            f'{origin}: is not a valid recipe ({explain(error)}). See docs/recipes.md.'
        ) from error


def read_tables(path: Path, depth: int = 0) -> dict[str, Any]:
    """Read a recipe's file, and lay it over the recipes that it `extends`."""
    try:
        content = tomllib.loads(read_user_text(path))
    except tomllib.TOMLDecodeError as error:
        raise BidsUnetError(f'{path}: is not valid TOML ({error}). Correct that line.') from error
    parents = content.pop('extends', [])
    tables: dict[str, Any] = {}
    for parent in map(str, parents if isinstance(parents, list) else [parents]):
        if depth > _MAX_DEPTH:
            raise BidsUnetError(f'{path}: extends itself. Remove one of the `extends` lines.')
        found = shipped_recipes().get(parent, path.parent / parent)
        tables = merge_tables(tables, read_tables(found, depth + 1))
    return merge_tables(tables, content)


def recipe_as_toml(recipe: Named) -> str:
    """Write a recipe with all its defaults, so that the text keeps its meaning if they change."""
    return tomli_w.dumps(recipe.model_dump(mode='json', exclude_none=True))


def merge_tables(under: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    merged = dict(under)
    for key, value in over.items():
        are_tables = isinstance(value, dict) and isinstance(under.get(key), dict)
        merged[key] = merge_tables(under[key], value) if are_tables else value
    return merged
