"""The Python API."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from nibabel.spatialimages import SpatialImage

from bids_unet._errors import BidsUnetError
from bids_unet.image._background import darken_background
from bids_unet.image._companions import find_second_inversion
from bids_unet.image._io import load_image
from bids_unet.image._masks import read_mask
from bids_unet.image._scan import Scan, read_on_grid_of, read_scan
from bids_unet.inference._result import Segmentation, Volume
from bids_unet.inference._segment import segment_scan
from bids_unet.inference.steps._align import NoBrainError
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._segmenter import warm_up
from bids_unet.models._select import (
    ModelSelection,
    choose_lesion_model,
    choose_model,
    choose_model_for_file,
)
from bids_unet.models._store import cached_model

__all__ = ['Segmentation', 'Volume', 'segment']

_Image = SpatialImage | str | os.PathLike[str]


def segment(
    image: SpatialImage | str | os.PathLike[str],
    *,
    species: str | None = None,
    contrast: str | None = None,
    model: str | os.PathLike[str] | None = None,
    orientation: str = 'auto',
    voxel_scale: float | None = None,
    lesions: bool = False,
    device: str = 'cpu',
    inv2: SpatialImage | str | os.PathLike[str] | None = None,
    mask_only: bool = False,
    age: float | None = None,
    mask: SpatialImage | str | os.PathLike[str] | None = None,
) -> Segmentation:
    """Segment one scan. Nothing is written, and the image is left as it is.

    Models stay loaded for later calls, and are loaded again if their files change.

    Args:
        image: a nibabel image, or the path of one.
        species: a common name or binomial. By default the model's, or human.
        contrast: a BIDS suffix. By default the one that ends the file's name; or else the model's
            first, or T1w, which the result's `assumptions` then say.
        model: a shipped model's name, or a model's folder. By default the shipped model for the
            species and contrast.
        orientation: 'auto' finds it from the image, and 'header' trusts the header. Or say where
            each stored axis points, as in 'RSP'.
        voxel_scale: the true voxel size over the header's. By default it is found from the image.
        lesions: also outline large lesions. Only the shipped human T1w model can.
        device: a torch device, or 'auto' for a GPU where there is one.
        inv2: the second inversion of an MP2RAGE UNI image, to darken its background with. By
            default the one that BIDS would put beside it, if that is there.
        mask_only: make no tissues or regions, which is faster. The mask is the same.
        age: a human's, in years. An infant gets a mask alone. By default the image decides.
        mask: a brain mask of your own, on the image's grid. Every result then follows it, and
            each voxel in it gets a tissue.

    Returns:
        The masks, labels and volumes, with a verdict on them. Read its `verdict` and `warnings`,
            as nothing is printed.

    Raises:
        BidsUnetError: if the image, mask or model cannot be used, or no brain is found.

    Examples:
        >>> result = bids_unet.segment(brain, species='human', contrast='T1w')
        >>> result.verdict, result.warnings
        ('pass', ())
        >>> result.mask.to_filename('mask.nii.gz')
    """
    check_age(age)
    overrides = GeometryOverrides(orientation, voxel_scale)
    name = image.get_filename() if isinstance(image, SpatialImage) else image
    choice = choose_model_for_file(Path(name) if name else None, species, contrast, model)
    lesion_model = cached_model(choose_lesion_model(choice), device) if lesions else None
    if inv2 is None and name:
        inv2 = find_second_inversion(Path(name))
    with ThreadPoolExecutor(1) as pool:
        reading = pool.submit(_read, image, inv2)
        loaded = cached_model(choice.folder, device)
        warm_up(loaded)
    scan = reading.result()
    supplied = None if mask is None else read_mask(scan, _opened(mask))
    try:
        return segment_scan(scan, loaded, choice, overrides, lesion_model, mask_only, age, supplied)
    except NoBrainError:
        is_assumed = choice.assumptions and not (choice.mask_only or model or lesions)
        if (
            is_assumed
            and mask is None
            and (result := _as_any_contrast(scan, species, choice, overrides, device))
        ):
            return result
        raise


def check_age(age: float | None) -> None:
    if age is not None and not 0 <= age < math.inf:
        raise BidsUnetError(f'{age} is not an age. Give it in years, as in 0.5 or 34.')


def _as_any_contrast(
    scan: Scan,
    species: str | None,
    tried: ModelSelection,
    overrides: GeometryOverrides,
    device: str,
) -> Segmentation | None:
    """Make a mask alone, for a scan that proves not to have the contrast that was assumed."""
    with suppress(BidsUnetError):
        choice = choose_model(species, 'unknown', None)
        if choice.folder != tried.folder:
            reason = f'No brain was found in it as a {tried.contrast} scan. Give its contrast.'
            choice = choice._replace(assumptions=(reason,))
            result = segment_scan(scan, cached_model(choice.folder, device), choice, overrides)
            return None if result.verdict == 'fail' else result
    return None


def _read(image: _Image, inv2: _Image | None) -> Scan:
    scan = read_scan(_opened(image))
    return darken_background(
        scan, lambda: None if inv2 is None else read_on_grid_of(scan, _opened(inv2))
    )


def _opened(image: _Image) -> SpatialImage:
    return image if isinstance(image, SpatialImage) else load_image(image)
