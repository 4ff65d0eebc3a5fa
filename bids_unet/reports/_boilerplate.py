"""The methods text and its references. Citations are written [@key], as pandoc reads them."""

import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import StrictUndefined, Template

from bids_unet._version import __version__
from bids_unet.models._labels import region_labels
from bids_unet.models._section_spec import SectionSpec
from bids_unet.models._spec import ModelSpec

_PACKAGE = Path(__file__).parents[1]
# Inside the package once installed; beside it in a checkout.
_FOLDER = _PACKAGE / 'boilerplate'
if not _FOLDER.is_dir():
    _FOLDER = _PACKAGE.parent / 'boilerplate'
_CITATION = re.compile(r'\[@(\w+(?:; @\w+)*)\]')
_PERCEPTION_STEPS = {
    *('ambient_light', 'diffuse_light', 'specular_light', 'perspective', 'lens_distortion'),
    *('stamping', 'perlin_texture'),
}
# The references of templates and atlases, by how their names start.
_CREDITS = {
    'MNI152NLin2009': 'icbm152',
    'NMT': 'nmt',
    'CHARM': 'nmt',
    'SARM': 'sarm',
    'SIGMA': 'sigma',
    'AllenCCF': 'allen',
    'CCFv3': 'allen',
    'CerebrA': 'cerebra',
}


def describe_segmentation(
    spec: ModelSpec,
    checksum: str,
    contrasts: Sequence[str],
    mask_only: bool,
    lesions: bool = False,
    intracranial_model: str | None = None,
    low_contrast_model: str | None = None,
    supplied_mask: bool = False,
) -> str:
    if supplied_mask and mask_only:
        species = spec.species.capitalize()
        return _fill(
            'supplied.md',
            version=__version__,
            species=species,
            contrasts=contrasts,
            lesions=lesions,
        )
    return _fill(
        'segmentation.md',
        version=__version__,
        model=spec.name,
        checksum=checksum,
        species=spec.species.capitalize(),
        contrasts=contrasts,
        mask_only=mask_only,
        regions=len(region_labels(spec.structures)),
        training=spec.training,
        method=_describe_method(spec, mask_only, supplied_mask),
        supplied=supplied_mask,
        lesions=lesions,
        low_contrast_model=low_contrast_model,
        intracranial_model=intracranial_model,
        perception=bool(_PERCEPTION_STEPS.intersection(spec.training.augmentation)),
        references=[key for key in spec.references if key in _references()],
    )


def _describe_method(spec: ModelSpec, mask_only: bool, supplied_mask: bool) -> str:
    if not spec.method or (supplied_mask and spec.method.network.traits.decides == 'mask'):
        return ''
    network, training = spec.method.network, spec.method.training
    return _fill(
        'method.md',
        network=network,
        training=training,
        mask_only=mask_only,
        supplied=supplied_mask,
        millimetres=network.spacing * spec.mm_per_unit,
        gaussians=max(network.gaussian_of_classes(spec.structures)) + 1,
        perception=bool(_PERCEPTION_STEPS.intersection(training.augmentation)),
    )


def describe_sections(spec: SectionSpec, checksum: str) -> str:
    return _fill(
        'sections.md',
        version=__version__,
        model=spec.name,
        checksum=checksum,
        species=spec.species.capitalize(),
        network=spec.network,
        training=spec.training,
        references=[key for key in spec.references if key in _references()],
    )


def describe_registration(
    template: str, description: Mapping[str, object], kind: str, atlases: Sequence[str]
) -> str:
    """Credit a template by a reference that we have, or else by its own `description`."""

    def references(name: str) -> list[str]:
        return [key for start, key in _CREDITS.items() if name.startswith(start)]

    def listed(key: str) -> list[str]:
        value = description.get(key) or []
        return list(map(str, value if isinstance(value, list) else [value]))

    return _fill(
        'registration.md',
        template=template,
        full_name=description.get('Name'),
        references=references(template),
        authors=', '.join(listed('Authors')),
        links=listed('ReferencesAndLinks'),
        kind=kind,
        atlases={title: references(title) for title in atlases},
    )


def describe_rigid() -> str:
    return _fill('rigid.md')


def describe_workflow(nipype_version: str, pybids_version: str) -> str:
    return _fill('workflow.md', nipype=nipype_version, pybids=pybids_version)


def with_authors(text: str) -> str:
    """Replace each citation by its author and year."""

    def cite(key: str) -> str:
        if (entry := _references().get(key)) is None:
            return key
        others = ' et al.' if len(entry['authors']) > 1 else ''
        return f'{entry["authors"][0].partition(",")[0]}{others}, {entry["year"]}'

    return _CITATION.sub(lambda match: f'({"; ".join(map(cite, match[1].split("; @")))})', text)


def bibliography(paragraphs: Sequence[str]) -> list[str]:
    lines = []
    for entry in _cited(paragraphs).values():
        authors = ', '.join(entry['authors']).replace(', others', ' et al.')
        place = ', '.join(entry[key] for key in ('journal', 'volume', 'pages') if key in entry)
        lines.append(f'{authors} ({entry["year"]}). {entry["title"]}. {place}. doi:{entry["doi"]}')
    return sorted(lines)


def as_markdown(paragraphs: Sequence[str]) -> str:
    text = '\n\n'.join(with_authors(paragraph) for paragraph in paragraphs)
    references = ''.join(f'- {line}\n' for line in bibliography(paragraphs))
    return f'## Methods\n\n{text}\n\n## References\n\n{references}'


def as_bibtex(paragraphs: Sequence[str]) -> str:
    entries = []
    for key, entry in _cited(paragraphs).items():
        fields = {'author': ' and '.join(entry['authors'])} | entry
        fields['title'] = '{' + entry['title'] + '}'
        del fields['authors']
        body = ''.join(f'  {name} = {{{value}}},\n' for name, value in fields.items())
        entries.append(f'@article{{{key},\n{body}}}\n')
    return '\n'.join(entries)


def _fill(name: str, **facts: object) -> str:
    text = Template((_FOLDER / name).read_text('utf-8'), undefined=StrictUndefined).render(facts)
    return re.sub(r' (?=[,.])', '', ' '.join(text.split()))


@cache
def _references() -> dict[str, dict[str, Any]]:
    return dict(json.loads((_FOLDER / 'references.json').read_text('utf-8')))


def _cited(paragraphs: Sequence[str]) -> dict[str, dict[str, Any]]:
    keys = '; @'.join(_CITATION.findall(' '.join(paragraphs))).split('; @')
    return {key: _references()[key] for key in keys if key in _references()}
