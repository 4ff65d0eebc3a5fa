"""Find template files with the TemplateFlow client, offline unless a download is asked for."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.training.recipe._schema import Query
from bids_unet.utils._files import read_user_text

_LONG_NAMES = {'res': 'resolution', 'cohort': 'cohort'}
# Label files whose names say how they are numbered.
_KNOWN_LABELS: tuple[Query, ...] = (
    {'segmentation': 'aseg'},
    {'segmentation': 'wmparc'},
    {'desc': 'tissue5'},
    {'desc': '', 'atlas': '', 'segmentation': ''},
)


def templateflow_home() -> Path:
    try:
        # Importing the client fills an empty home, and fails if that is read-only.
        from templateflow.conf import TF_HOME
    except OSError as error:
        raise BidsUnetError(
            f'{error.filename}: TemplateFlow cannot create its home ({error.strerror}). '
            'Set TEMPLATEFLOW_HOME to a folder that is writable or already holds the templates.'
        ) from error
    return Path(TF_HOME)


def find_template_file(template: str, query: Query, download: bool = False) -> Path:
    home = templateflow_home()
    from templateflow import api

    query_text = ', '.join(f'{entity}={value}' for entity, value in query.items() if value)
    filters = _filters(query)
    try:
        paths = api.ls(template, **filters)
    except ValueError as error:
        raise BidsUnetError(
            f'tpl-{template}: TemplateFlow rejects {query_text} ({error}). Correct the recipe.'
        ) from error
    if len(paths) != 1:
        raise BidsUnetError(
            f'{home}: {len(paths)} files of tpl-{template} match {query_text}, and one must. '
            'Set TEMPLATEFLOW_HOME to a folder that holds it. To fetch a public template, set it '
            'to a new folder and run once with --download-templates, online.'
        )
    path = Path(paths[0])
    if path.is_file() and path.stat().st_size:
        return path
    if not download:
        raise BidsUnetError(
            f'{path}: is a placeholder that was never downloaded. '
            'Run once with --download-templates, on a machine that is online.'
        )
    try:
        return Path(api.get(template, **filters))
    except (OSError, RuntimeError) as error:
        raise BidsUnetError(
            f'{path}: the download failed ({error}). Check the connection and try again.'
        ) from error


class Discovered(NamedTuple):
    image: Path
    labels: Path | None
    mask: Path | None
    species: str | None
    terms: str


def discover_template(template: str, contrast: str | None, download: bool) -> Discovered:
    """The files of a template that has no recipe: a whole head if there is one, at its finest."""
    home = templateflow_home()
    from templateflow import api

    def first(queries: Sequence[Query]) -> Path | None:
        for query in queries:
            for path in sorted(api.ls(template, **_filters(query))):
                entities = dict(pair.split('-', 1) for pair in path.name.split('_') if '-' in pair)
                exact = {_LONG_NAMES[key]: entities.get(key, '') for key in _LONG_NAMES}
                return find_template_file(template, exact | query, download)
        return None

    suffixes = [contrast] if contrast else ['T1w', 'T2w', 'T2starw', 'T2star', 'FLAIR', 'PDw']
    image = first([{'suffix': s, 'desc': desc} for desc in ('', 'brain') for s in suffixes])
    if image is None:
        raise BidsUnetError(
            f'{home}: has no {" or ".join(suffixes)} image of tpl-{template}. Check the name, set '
            'TEMPLATEFLOW_HOME to a folder that holds it, or give --template the path of an image.'
        )
    labels = first([{'suffix': 'dseg', **query} for query in _KNOWN_LABELS])
    mask = None if labels else first([{'suffix': 'mask', 'desc': 'brain', 'atlas': '', 'hemi': ''}])
    try:
        metadata = json.loads(read_user_text(image.parent / 'template_description.json'))
    except (BidsUnetError, ValueError):
        metadata = {}
    species = metadata.get('Species')
    species = species[0] if species and isinstance(species, list) else species
    return Discovered(image, labels, mask, species, f'{metadata.get("License", "Not stated")}.')


def _filters(query: Query) -> dict[str, object]:
    entities = {entity: None if value == '' else value for entity, value in query.items()}
    return {'extension': ['.nii', '.nii.gz'], **entities}
