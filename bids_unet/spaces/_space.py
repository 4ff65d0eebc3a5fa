"""What `--output-spaces` and `--atlases` ask for, found and checked before any scan is run."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import read_spec
from bids_unet.models._select import ModelSelection, choose_model, shipped_specs
from bids_unet.models._species import binomial, common_name
from bids_unet.spaces._atlases import AtlasFiles, atlas_titles, find_atlas
from bids_unet.templates._archive import templateflow_home
from bids_unet.templates._download import fetch
from bids_unet.templates._template import Template, entities_of

# fMRIPrep's names for the space of the subject's own anatomical scan.
OWN_SPACES = ('anat', 'T1w')
_NOT_ANATOMICAL = ('dseg', 'probseg', 'mask', 'xfm')
_FINE_ENOUGH = 1.1  # atlas units


@dataclass(frozen=True)
class Space:
    """One template, with every resolution and atlas that is wanted of it."""

    template: Template  # without a resolution
    image: Path  # the one that is segmented
    choice: ModelSelection  # how
    grids: dict[str, Path]  # an image on each grid, by its `res`, which is '' for the default
    atlases: tuple[AtlasFiles, ...] = ()

    @property
    def title(self) -> str:
        name, cohort = self.template.name, self.template.cohort
        return f'{name}:cohort-{cohort}' if cohort else name

    @property
    def label(self) -> str:
        """Its name in `from-` and `to-`, as sMRIPrep spells it."""
        return self.title.replace(':cohort-', '+')

    @property
    def files(self) -> list[Path]:
        tables = (path for atlas in self.atlases for path in (atlas.image, atlas.table) if path)
        return [self.image, *self.grids.values(), *tables]

    def entities(self, resolution: str) -> str:
        return f'space-{self.title.replace(":", "_")}' + f'_res-{resolution}' * bool(resolution)


def find_spaces(
    names: Sequence[str],
    atlases: Sequence[str],
    needs: Collection[tuple[str, Path]],
    download: bool = False,
    other_species: Collection[str] = (),
) -> dict[tuple[str, Path], tuple[Space, ...]]:
    """Return the spaces for each pair of a species and a model's folder in `needs`.

    A template or an atlas may also be for `other_species`, whose scans are not run this time.
    """
    wanted = _parse(names)
    if atlases and not wanted:
        raise BidsUnetError('An atlas needs its template. Name that with --output-spaces.')
    run = {binomial(species) for species, _ in needs}
    species_of = {one: _species_of(one, run, other_species) for one in wanted}
    for species in sorted(run - set(species_of.values())) if wanted else ():
        raise BidsUnetError(
            f'None of the templates is for the {common_name(species)} scans. Add one, or leave '
            f'those scans out. {_available(species)}'
        )
    for name in atlases:
        if not any(name.partition(':')[0] == own.partition(':')[0] for one in wanted for own in atlas_titles(one)):
            offers = (f'{one.name} has {", ".join(atlas_titles(one)) or "none"}' for one in wanted)
            raise BidsUnetError(f'No template that was asked for has the atlas {name}: {"; ".join(offers)}.')

    found = {}
    for species, model in needs:
        spaces, left = [], list(dict.fromkeys(atlases))
        for template in (one for one in wanted if species_of[one] == binomial(species)):
            space = find_space(template, wanted[template], species, model, download)
            own = {name: find_atlas(template, name, download) for name in left}
            left = [name for name in left if not own[name]]
            spaces.append(replace(space, atlases=tuple(dict.fromkeys(filter(None, own.values())))))
        found[species, model] = tuple(spaces)
    return found


def find_space(
    template: Template, resolutions: Sequence[str], species: str, model: Path, download: bool
) -> Space:
    """Choose the image to segment, the model for it, and the grids of the outputs."""
    choice, images = _choose_images(template, species, model)
    finest = _FINE_ENOUGH * read_spec(choice.folder).mm_per_unit
    heads = [path for path in images if 'desc' not in entities_of(path)]
    grids = {}
    for resolution in resolutions:
        if resolution:
            grids[resolution] = _at_resolution(template, resolution, images)
        else:
            grids[''] = _most_suitable(template, images, finest)
    image = fetch(_most_suitable(template, heads or images, finest), download)
    return Space(template, image, choice, {r: fetch(path, download) for r, path in grids.items()})


def _parse(names: Sequence[str]) -> dict[Template, list[str]]:
    wanted: dict[Template, list[str]] = {}
    for name in names:
        if name in OWN_SPACES:
            continue
        template = Template.parse(name)
        try:
            template.check()
        except BidsUnetError as error:
            is_missing = not template.folder.is_dir() and not template.cohorts()
            raise BidsUnetError(f'{error} {_available()}' if is_missing else str(error)) from None
        resolution = '' if template.resolution in (None, 'native') else template.resolution
        wanted.setdefault(replace(template, resolution=None), []).append(resolution or '')
    return wanted


def _species_of(template: Template, run: set[str], others: Collection[str]) -> str:
    stated = template.species()
    if stated is None and len(run) == 1:
        return next(iter(run))
    if stated is None:
        raise BidsUnetError(
            f'{template.folder}: does not say which species it is for. Give "Species" in its '
            'template_description.json.'
        )
    if binomial(stated) not in run | set(map(binomial, others)):
        species = sorted(run)
        raise BidsUnetError(
            f'tpl-{template.name}: is a template of {stated}, and the scans are of '
            f'{" and ".join(map(str.capitalize, species))}. {" ".join(map(_available, species))}'
        )
    return binomial(stated)


def _available(species: str | None = None) -> str:
    home = templateflow_home()
    templates = [Template(path.name.removeprefix('tpl-')) for path in sorted(home.glob('tpl-*'))]
    names = [
        one.name
        for one in templates
        if one.folder.is_dir() and species in (None, binomial(one.species() or ''))
    ]
    kind = f'{common_name(species)} templates' if species else 'templates'
    return f'The {kind} in {home} are: {", ".join(names) or "none"}.'


def _choose_images(
    template: Template, species: str, model: Path
) -> tuple[ModelSelection, list[Path]]:
    """Prefer a user's own model. Among shipped ones, all contrasts of scan get the same choice."""
    shipped = shipped_specs()
    folders = [model] * (model not in shipped)
    folders += [f for f, s in shipped.items() if s.species == binomial(species) and not s.leaves_lesions]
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
        return -size * (size <= finest), resolution.zfill(9) if resolution.isdecimal() else resolution

    return min(images, key=rank)


def _at_resolution(template: Template, resolution: str, preferred: Sequence[Path]) -> Path:
    by_resolution: dict[str, Path] = {}
    for path in [*preferred, *template.images(), *template.files({})]:
        by_resolution.setdefault(entities_of(path).get('resolution', ''), path)
    if resolution not in by_resolution:
        offers = ', '.join(f'{template.name}:res-{one}' if one else template.name for one in sorted(by_resolution))
        raise BidsUnetError(f'tpl-{template.name}: has no res-{resolution}. Give one of {offers}.')
    return by_resolution[resolution]
