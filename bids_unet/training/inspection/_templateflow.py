"""Choose the files to train on, for a template in TemplateFlow that has no recipe."""

from pathlib import Path
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.templates._download import fetch
from bids_unet.templates._template import CONTRASTS, Query, Template

# Label files whose names say how they are numbered.
_KNOWN_LABELS: tuple[Query, ...] = (
    {'segmentation': 'aseg'},
    {'segmentation': 'wmparc'},
    {'desc': 'tissue5'},
    {'desc': '', 'atlas': '', 'segmentation': ''},
)


class Discovered(NamedTuple):
    image: Path
    labels: Path | None
    mask: Path | None


def discover_files(template: Template, contrast: str | None, download: bool) -> Discovered:
    """Return a whole head if there is one, and its labels or else its brain mask."""
    template.check()
    if not (images := template.images(contrast)):
        wanted = contrast or ' or '.join(CONTRASTS)
        resolution = f' at res-{template.resolution}' if template.resolution else ''
        raise BidsUnetError(
            f'{template.folder}: has no {wanted} image{resolution}. Choose another with '
            '--contrast, or give --template the path of an image.'
        )
    labels = [path for one in _KNOWN_LABELS for path in template.files({'suffix': 'dseg', **one})]
    masks = [] if labels else template.brain_masks()
    return Discovered(
        fetch(images[0], download),
        fetch(labels[0], download) if labels else None,
        fetch(masks[0], download) if masks else None,
    )
