"""The files of a template that scans are registered to, and the model that segments it."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import checksum, read_spec
from bids_unet.models._select import ModelSelection, choose_model, shipped_specs
from bids_unet.models._species import binomial
from bids_unet.spaces._atlases import AtlasFiles, find_atlas
from bids_unet.spaces._request import SpaceRequest
from bids_unet.templates._download import fetch
from bids_unet.templates._template import Template, entities_of
from bids_unet.utils._files import digest_of_file

_NOT_ANATOMICAL = ('dseg', 'probseg', 'mask', 'xfm')
_FINE_ENOUGH = 1.1  # atlas units


@dataclass(frozen=True)
class Space:
    """One template, with every resolution and atlas that is wanted of it."""

    template: Template  # without a resolution
    image: Path  # the one that is segmented
    choice: ModelSelection  # how
    grids: dict[str, Path]  # an image on each grid, by its `res`, which is '' for the default
    atlases: tuple[AtlasFiles, ...]

    @property
    def title(self) -> str:
        name, cohort = self.template.name, self.template.cohort
        return f'{name}:cohort-{cohort}' if cohort else name

    @property
    def label(self) -> str:
        """Its name in `from-` and `to-`, as sMRIPrep spells it."""
        return self.title.replace(':cohort-', '+')

    def fingerprint(self) -> str:
        """Digest all of the template that a result depends on."""
        tables = (path for atlas in self.atlases for path in (atlas.image, atlas.table) if path)
        files = map(digest_of_file, (self.image, *self.grids.values(), *tables))
        return hashlib.sha256(' '.join([checksum(self.choice.folder), *files]).encode()).hexdigest()

    def entities(self, resolution: str) -> str:
        return f'space-{self.title.replace(":", "_")}' + f'_res-{resolution}' * bool(resolution)


def find_space(request: SpaceRequest, model: Path, download: bool) -> Space:
    """Choose the image to segment, the model for it, and the grids of the outputs."""
    template = request.template
    choice, images = _choose_images(template, request.species, model)
    finest = _FINE_ENOUGH * read_spec(choice.folder).mm_per_unit
    heads = [path for path in images if 'desc' not in entities_of(path)]
    grids = {}
    for resolution in request.resolutions:
        if resolution:
            grids[resolution] = _at_resolution(template, resolution, images)
        else:
            grids[''] = _most_suitable(template, images, finest)
    image = fetch(_most_suitable(template, heads or images, finest), download)
    grids = {resolution: fetch(path, download) for resolution, path in grids.items()}
    return Space(template, image, choice, grids, find_atlases(request, download))


def find_atlases(request: SpaceRequest, download: bool) -> tuple[AtlasFiles, ...]:
    found = (find_atlas(request.template, name, download) for name in request.atlases)
    return tuple(dict.fromkeys(filter(None, found)))


def _choose_images(
    template: Template, species: str, model: Path
) -> tuple[ModelSelection, list[Path]]:
    """Choose a contrast of the template, and a model for it.

    A user's own model comes first. With shipped ones, scans of all contrasts get the same choice.
    """
    shipped = shipped_specs()
    folders = [model] * (model not in shipped)
    folders += [
        f for f, s in shipped.items() if s.species == binomial(species) and not s.leaves_lesions
    ]
    folders = folders or [model]
    for folder in folders:
        contrasts = read_spec(folder).contrasts
        for contrast in [*contrasts, *['UNIT1'] * ('T1w' in contrasts)]:
            if images := template.images(contrast):
                return choose_model(None, contrast, folder), images
    # Another modality, such as two-photon microscopy, is taken for the model's first contrast.
    others = [
        path
        for desc in ('', 'brain')
        for path in template.files({'desc': desc})
        if entities_of(path)['suffix'] not in _NOT_ANATOMICAL
    ]
    if not others:
        raise BidsUnetError(
            f'{template.folder}: has no anatomical image to register to. Add one, with a name '
            f'such as tpl-{template.name}_T1w.nii.gz.'
        )
    suffix = entities_of(others[0])['suffix']
    images = [path for path in others if entities_of(path)['suffix'] == suffix]
    return choose_model(None, None, folders[0]), images


def _most_suitable(template: Template, images: Sequence[Path], finest: float) -> Path:
    """Take the first resolution, unless the description shows a coarser one to be fine enough."""
    sizes = {}
    with suppress(AttributeError, LookupError, TypeError, ValueError):
        for name, facts in template.description()['res'].items():
            sizes[name.lstrip('0')] = float(max(facts['zooms']))

    def rank(path: Path) -> tuple[float, str]:
        resolution = entities_of(path).get('resolution', '')
        size = sizes.get(resolution, 0)
        return -size * (size <= finest), resolution.zfill(
            9
        ) if resolution.isdecimal() else resolution

    return min(images, key=rank)


def _at_resolution(template: Template, resolution: str, preferred: Sequence[Path]) -> Path:
    by_resolution: dict[str, Path] = {}
    for path in [*preferred, *template.images(), *template.files({})]:
        by_resolution.setdefault(entities_of(path).get('resolution', ''), path)
    if resolution not in by_resolution:
        offers = ', '.join(
            f'{template.name}:res-{one}' if one else template.name for one in sorted(by_resolution)
        )
        raise BidsUnetError(f'tpl-{template.name}: has no res-{resolution}. Give one of {offers}.')
    return by_resolution[resolution]
