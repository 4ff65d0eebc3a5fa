"""Locate the TemplateFlow home, and read the client's list of the public archive, offline."""

import os
import zipfile
from functools import cache
from importlib.util import find_spec
from pathlib import Path

from bids_unet._errors import BidsUnetError


def templateflow_home() -> Path:
    stated = Path(os.environ.get('TEMPLATEFLOW_HOME', ''))
    if stated.name and any(stated.glob('tpl-*')):
        return stated.absolute()
    try:
        # Importing the client fills an empty home, and fails if that is read-only.
        from templateflow.conf import TF_HOME
    except OSError as error:
        raise BidsUnetError(
            f'{error.filename}: TemplateFlow cannot create its home ({error.strerror}). '
            'Set TEMPLATEFLOW_HOME to a folder that is writable or already holds the templates.'
        ) from error
    return (stated if stated.name else Path(TF_HOME)).absolute()


@cache
def public_files(template: str) -> dict[str, bytes]:
    """Return a public template's files, by their path in a home. Images are empty placeholders."""
    client = find_spec('templateflow')
    if client is None or client.origin is None:
        return {}
    with zipfile.ZipFile(Path(client.origin).parent / 'conf/templateflow-skel.zip') as skeleton:
        return {
            name: skeleton.read(name)
            for name in skeleton.namelist()
            if name.startswith(f'tpl-{template}/') and not name.endswith('/')
        }
