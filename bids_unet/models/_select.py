"""Which model segments a scan of a given species and contrast."""

import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import (
    checksum,
    find_model,
    read_section_spec,
    read_spec,
    shipped_models,
    shipped_section_models,
)
from bids_unet.models._spec import ModelSpec, Named
from bids_unet.models._species import HUMAN, binomial, common_name
from bids_unet.models._suffixes import CONTRASTS, NOT_SCANS
from bids_unet.utils._files import split_image_name

UNKNOWN_SPECIES = 'species not stated'
_TAKEN_AS = {'UNIT1': 'T1w'}


class ModelSelection(NamedTuple):
    folder: Path
    contrast: str
    warnings: tuple[str, ...] = ()
    mask_only: bool = False
    assumptions: tuple[str, ...] = ()  # about a contrast that the user did not give


@cache
def shipped_specs() -> dict[Path, ModelSpec]:
    """Describe the shipped models that segment a brain."""
    return {folder: spec for folder, spec in all_shipped_specs().items() if not spec.is_assistant}


@cache
def all_shipped_specs() -> dict[Path, ModelSpec]:
    return {folder: read_spec(folder) for folder in shipped_models().values()}


def contrast_named(word: str) -> str | None:
    """Return the BIDS suffix that `word` stands for, if it is one that we know."""
    return CONTRASTS.get(word.lower())


def choose_model_for_file(
    path: Path | None,
    species: str | None,
    contrast: str | None,
    model: str | os.PathLike[str] | None,
) -> ModelSelection:
    """Choose a model by the given contrast, or else the file's suffix, and say what was assumed."""
    if contrast:
        return choose_model(species, contrast, model)
    suffix = split_image_name(path)[0].rpartition('_')[2] if path else ''
    if kind := NOT_SCANS.get(suffix.lower()):
        raise BidsUnetError(
            f'{path}: is named as {kind}, not as a scan. Give the scan that it was made from; or, '
            'if it is a scan, give its contrast.'
        )
    choice = choose_model(species, named := contrast_named(suffix), model)
    if not named:
        text = f'{choice.contrast} was assumed, as no contrast was given or ends the name.'
    elif choice.mask_only:
        text = f'The name says {named}, and {named} scans get a mask only.'
    else:
        return choice
    return choice._replace(assumptions=(f'{text} If the scan has another contrast, give it.',))


def choose_model(
    species: str | None, contrast: str | None, model: str | os.PathLike[str] | None
) -> ModelSelection:
    """Choose a model. One that the user names is used, with a warning if it does not suit."""
    if contrast is not None:
        if not contrast.isalnum() or contrast.lower() in NOT_SCANS:
            raise BidsUnetError(
                f"{contrast!r} is not a contrast. Give a scan's BIDS suffix, such as T1w."
            )
        contrast = contrast_named(contrast) or contrast
    if model is not None:
        folder = find_model(model)
        if (spec := read_spec(folder)).intracranial:
            raise BidsUnetError(
                f"{model}: outlines the skull round another model's brain, and is used without "
                'being named. Give a model of the brain, or leave out --model.'
            )
        return _choice(folder, spec, species, contrast or spec.contrasts[0])
    species, contrast = binomial(species or HUMAN), contrast or 'T1w'
    specs = {
        f: spec
        for f, spec in shipped_specs().items()
        if spec.species == species and not spec.leaves_lesions
    }
    if not specs:
        known = sorted({common_name(spec.species) for spec in shipped_specs().values()})
        raise BidsUnetError(
            f'No shipped model is for the species {species!r}. Give one of {", ".join(known)}, '
            'or train a model and give it with --model.'
        )
    takers = [folder for folder, spec in specs.items() if _takes(spec, contrast)]
    for folder in takers or [folder for folder, spec in specs.items() if spec.masks_any_contrast]:
        return _choice(folder, specs[folder], species, contrast)
    taken = ', '.join(name for spec in specs.values() for name in spec.contrasts)
    raise BidsUnetError(
        f'No shipped model takes {contrast} scans of {species}, only {taken}. '
        'Train a model and give it with --model.'
    )


def choose_section_model(
    species: str | None, model: str | os.PathLike[str] | None
) -> ModelSelection:
    if model is not None:
        folder = find_model(model)
        return ModelSelection(
            folder, 'section', tuple(_other_species(read_section_spec(folder), species))
        )
    known = {read_section_spec(f).species: f for f in shipped_section_models().values()}
    if (species := binomial(species or 'mouse')) not in known:
        names = ' or '.join(map(common_name, known))
        raise BidsUnetError(
            f'No shipped model is for sections of {species}. If they are from a {names}, give '
            'that as the species. Otherwise train a model, and give it with --model.'
        )
    return ModelSelection(known[species], 'section')


def choose_lesion_model(choice: ModelSelection) -> Path:
    """Find the lesion model that shares its atlas with the chosen model, or with its parent."""
    spec = read_spec(choice.folder)
    names = (spec.name, spec.training.started_from if spec.training.corrected_scans else '')
    for folder, other in shipped_specs().items():
        is_related = other.training.started_from in names
        if other.leaves_lesions and is_related and _takes(other, choice.contrast):
            return folder
    raise BidsUnetError(
        f'No lesion model goes with {choice.contrast} scans and the model {spec.name}. '
        'Ask for lesions only in human T1w scans.'
    )


def find_intracranial_model(host: ModelSpec) -> Path | None:
    """Find the shipped model of the species' skull that scales intensities as `host` does."""

    def needs(spec: ModelSpec) -> tuple[str, str | None]:
        uniform = (one.tissue for one in spec.structures.values() if one.uniform)
        return binomial(spec.species), next(uniform, None)

    found = (
        f for f, s in all_shipped_specs().items() if s.intracranial and needs(s) == needs(host)
    )
    return next(found, None)


def find_low_contrast_model(name: str, digest: str) -> tuple[Path, tuple[float, float]] | None:
    """Find the model that was trained from this shipped one for low contrast, and its range."""
    for folder, spec in all_shipped_specs().items():
        is_related = spec.training.started_from == name
        # A user's model may have the same name.
        if spec.low_contrast and is_related and checksum(find_model(name)) == digest:
            return folder, spec.low_contrast
    return None


def _takes(spec: ModelSpec, contrast: str) -> bool:
    names = {contrast.lower(), _TAKEN_AS.get(contrast, contrast).lower()}
    return any(name.lower() in names for name in spec.contrasts)


def _other_species(spec: Named, species: str | None) -> list[str]:
    if species and binomial(spec.species) not in (binomial(species), UNKNOWN_SPECIES):
        return [f'The model {spec.name} is for {spec.species}, not {species}.']
    return []


def _choice(folder: Path, spec: ModelSpec, species: str | None, contrast: str) -> ModelSelection:
    warnings = _other_species(spec, species)
    if spec.leaves_lesions:
        warnings.append(f'The model {spec.name} leaves lesions out, so its mask may lack them.')
    is_other = not _takes(spec, contrast)
    if is_other and not spec.masks_any_contrast:
        warnings.append(f'The model {spec.name} was not trained on {contrast} scans.')
    return ModelSelection(folder, contrast, tuple(warnings), is_other and spec.masks_any_contrast)
