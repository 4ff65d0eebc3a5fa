"""The Python API for registration."""

from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.inference._result import Segmentation
from bids_unet.spaces._anatomy import Anatomy
from bids_unet.spaces._cache import segmented_template
from bids_unet.spaces._registration import Parcels, Registration
from bids_unet.spaces._request import request_spaces
from bids_unet.spaces._space import find_space

__all__ = ['Parcels', 'Registration', 'register']


def register(
    scan: Segmentation, target: str | Segmentation, *, download: bool = False
) -> Registration:
    """Register a segmented scan to a template, or rigidly to another scan of the same head.

    A template is segmented the first time that it is used, and kept in the cache. Nothing else is
    written.

    Args:
        scan: what `segment` returned.
        target: a template in TemplateFlow, as `NAME[:cohort-N][:res-N]`; or another scan's
            segmentation.
        download: fetch the template's files, and later an atlas's, if they are missing.

    Returns:
        The registration, which saves transforms, resamples images and brings atlases back.

    Raises:
        BidsUnetError: if the template is missing, or is of another species.

    Examples:
        >>> import bids_unet
        >>> scan = bids_unet.segment('sub-01_T1w.nii.gz')
        >>> registration = bids_unet.register(scan, 'MNI152NLin2009cSym')
        >>> registration.kind, registration.verdict
        ('diffeomorphic', 'pass')
    """
    if isinstance(target, Segmentation):
        return Registration(
            Anatomy.of(scan), Anatomy.of(target), Path(target._parts.scan.name).name
        )
    species = scan._parts.spec.species
    requests = request_spaces([target], (), [species])[species]
    if not requests:
        raise BidsUnetError(f"{target}: is not a template. Give the other scan's segmentation.")
    space = find_space(requests[0], scan._parts.choice.folder, download)
    return Registration(Anatomy.of(scan), segmented_template(space), space, download)
