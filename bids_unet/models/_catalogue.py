"""Find models and read their descriptions, without loading a network."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from bids_unet._errors import BidsUnetError
from bids_unet.models._section_spec import SectionSpec
from bids_unet.models._spec import FORMAT_VERSION, ModelSpec, explain
from bids_unet.utils._files import read_user_text

SPEC_FILE = 'model.json'
WEIGHTS_FILE = 'weights.safetensors'
ATLAS_FILE = 'atlas.safetensors.gz'
RECIPE_FILE = 'recipe.toml'
CARD_FILE = 'README.md'
_Spec = TypeVar('_Spec', ModelSpec, SectionSpec)


def shipped_models() -> dict[str, Path]:
    """Return the folders of the shipped models for MRI, by name."""
    return {name: folder for name, folder in _shipped().items() if not is_for_sections(folder)}


def shipped_section_models() -> dict[str, Path]:
    return {name: folder for name, folder in _shipped().items() if is_for_sections(folder)}


def pretrained_models() -> dict[str, Path]:
    """Return the weights that shipped models started from, kept so that recipes reproduce them."""
    return _shipped('pretrained')


def find_model(name_or_folder: str | os.PathLike[str]) -> Path:
    """Return the folder of a model for MRI or for sections."""
    shipped = _shipped()
    named = pretrained_models() | shipped
    if isinstance(name_or_folder, str) and name_or_folder in named:
        return named[name_or_folder]
    if not (Path(name_or_folder) / SPEC_FILE).is_file():
        raise BidsUnetError(
            f'{name_or_folder}: is neither a shipped model nor a folder with a {SPEC_FILE}. '
            f'Give one of {", ".join(shipped)}, or the output of `bids-unet train`.'
        )
    return Path(name_or_folder).resolve()


def is_shipped(folder: Path) -> bool:
    return folder.resolve().parent == Path(__file__).parent.resolve()


def is_for_sections(folder: Path) -> bool:
    with suppress(BidsUnetError):
        return _description(folder).get('kind') == 'sections'
    return False


def damaged_model(path: Path, cause: object) -> BidsUnetError:
    return BidsUnetError(f'{path}: the model is damaged ({cause}). Copy or train it again.')


def read_spec(folder: Path) -> ModelSpec:
    if is_for_sections(folder):
        raise BidsUnetError(
            f'{folder}: is a model for 2D sections, not for MRI. Use it with `bids-unet sections`.'
        )
    return _read(folder, ModelSpec)


def read_section_spec(folder: Path) -> SectionSpec:
    if 'kind' not in _description(folder):
        raise BidsUnetError(
            f'{folder}: is a model for MRI, not for 2D sections. Give one of '
            f'{", ".join(shipped_section_models())}, or train one on sections.'
        )
    return _read(folder, SectionSpec)


def checksum(folder: Path) -> str:
    """Compute the SHA-256 of the description, weights and any atlas, one after the other."""
    digest = hashlib.sha256()
    for name in (SPEC_FILE, WEIGHTS_FILE, *([] if is_for_sections(folder) else [ATLAS_FILE])):
        try:
            digest.update((folder / name).read_bytes())
        except OSError as error:
            raise damaged_model(folder / name, error.strerror) from error
    return digest.hexdigest()


def _shipped(folder: str = '') -> dict[str, Path]:
    specs = sorted((Path(__file__).parent / folder).glob(f'*/{SPEC_FILE}'))
    return {spec.parent.name: spec.parent for spec in specs}


def _description(folder: Path) -> dict[str, Any]:
    path = folder / SPEC_FILE
    try:
        content: dict[str, Any] = json.loads(read_user_text(path))
        if content['format_version'] > FORMAT_VERSION:
            raise BidsUnetError(
                f'{path}: has model format {content["format_version"]}, and this release reads '
                f'up to {FORMAT_VERSION}. Upgrade bids-unet.'
            )
    except (ValueError, KeyError, TypeError) as error:
        raise damaged_model(path, error) from error
    return content


def _read(folder: Path, kind: type[_Spec]) -> _Spec:
    try:
        return kind.model_validate(_description(folder))
    except ValidationError as error:
        raise damaged_model(folder / SPEC_FILE, explain(error)) from error
