"""Check what `--output-spaces` and `--atlases` ask for, and give each species its own."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from bids_unet._errors import BidsUnetError
from bids_unet.models._select import UNKNOWN_SPECIES
from bids_unet.models._species import binomial, common_name
from bids_unet.spaces._atlases import list_atlases, no_such_atlas
from bids_unet.templates._archive import templateflow_home
from bids_unet.templates._template import Template

# fMRIPrep's names for the space of the subject's own anatomical scan.
OWN_SPACES = ('anat', 'T1w')


@dataclass(frozen=True)
class SpaceRequest:
    template: Template  # without a resolution
    resolutions: tuple[str, ...]  # '' is the default one
    atlases: tuple[str, ...]
    species: str
    fingerprint: str = ''  # of the template's files, and of the model for them


def request_spaces(
    names: Sequence[str],
    atlases: Sequence[str],
    species: Collection[str],
    other_species: Collection[str] = (),
) -> dict[str, tuple[SpaceRequest, ...]]:
    """Return the requests of each of the scans' `species`.

    A template may also be for `other_species`, whose scans are not run this time.
    """
    wanted = _parse(names)
    if atlases and not wanted:
        raise BidsUnetError('An atlas needs its template. Name that with --output-spaces.')
    run = sorted({binomial(one) for one in species})
    served = {one: _species_of(one, run, other_species) for one in wanted}
    offers = {template: {name for name, _ in list_atlases(template)} for template in wanted}
    for atlas in atlases:
        if not any(atlas.partition(':')[0] in offer for offer in offers.values()):
            raise no_such_atlas(atlas, wanted)
    requests = {}
    for one in species:
        templates = [template for template in wanted if served[template] == binomial(one)]
        if wanted and not templates:
            raise BidsUnetError(
                f'None of the templates is for the {common_name(one)} scans. Add one, or leave '
                f'those scans out. {_available(binomial(one))}'
            )
        own, left = [], list(dict.fromkeys(atlases))
        for template in templates:
            # The first template that has an atlas gives it.
            taken = tuple(atlas for atlas in left if atlas.partition(':')[0] in offers[template])
            left = [atlas for atlas in left if atlas not in taken]
            own.append(SpaceRequest(template, tuple(wanted[template]), taken, binomial(one)))
        requests[one] = tuple(own)
    return requests


def _parse(names: Sequence[str]) -> dict[Template, dict[str, None]]:
    wanted: dict[Template, dict[str, None]] = {}
    for template in (Template.parse(name) for name in names if name not in OWN_SPACES):
        try:
            template.check()
        except BidsUnetError as error:
            if Template(template.name).files({}):
                raise
            raise BidsUnetError(f'{error} {_available()}') from None
        resolution = '' if template.resolution == 'native' else template.resolution or ''
        wanted.setdefault(replace(template, resolution=None), {})[resolution] = None
    return wanted


def _species_of(template: Template, run: list[str], others: Collection[str]) -> str:
    stated = template.species()
    if len(run) == 1 and (stated is None or run == [UNKNOWN_SPECIES]):
        return run[0]
    if stated is None:
        raise BidsUnetError(
            f'{template.folder}: does not say which species it is for. Give "Species" in its '
            'template_description.json.'
        )
    if binomial(stated) not in (*run, *map(binomial, others)):
        raise BidsUnetError(
            f'tpl-{template.name}: is a template of {stated}, and the scans are of '
            f'{" and ".join(map(str.capitalize, run))}. {" ".join(map(_available, run))}'
        )
    return binomial(stated)


def _available(species: str | None = None) -> str:
    home = templateflow_home()
    templates = (Template(path.name.removeprefix('tpl-')) for path in sorted(home.glob('tpl-*/')))
    names = [one.name for one in templates if species in (None, binomial(one.species() or ''))]
    kind = f'{common_name(species)} templates' if species else 'templates'
    return f'The {kind} in {home} are: {", ".join(names) or "none"}.'
