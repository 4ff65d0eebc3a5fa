"""Segment each template once, and keep the result for every later job."""

import hashlib
import os
import zipfile
from contextlib import suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet._version import __version__
from bids_unet.image._background import darken_background
from bids_unet.image._io import load_image
from bids_unet.image._scan import read_scan
from bids_unet.inference._segment import segment_scan
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.models._catalogue import checksum
from bids_unet.models._store import cached_model
from bids_unet.spaces._anatomy import Anatomy
from bids_unet.spaces._space import Space
from bids_unet.utils._files import digest_of_file
from bids_unet.utils._locks import locked


def cache_path(space: Space) -> Path:
    """Name the file for all that it depends on, so that it is never out of date."""
    folder = os.environ.get('BIDS_UNET_CACHE') or os.path.join(
        os.environ.get('XDG_CACHE_HOME') or os.path.expanduser('~/.cache'), 'bids-unet'
    )
    choice = space.choice
    parts = (digest_of_file(space.image), checksum(choice.folder), choice.contrast, __version__)
    key = hashlib.sha256(' '.join(parts).encode()).hexdigest()[:16]
    return Path(folder).absolute() / 'templates' / f'tpl-{space.label}_{key}.npz'


def segmented_template(space: Space) -> Anatomy:
    """Read the template from the cache, or segment it.

    Jobs that start together wait for the first. Without a writable cache, each does its own.
    """
    path = cache_path(space)
    if anatomy := _read(path):
        return anatomy
    with locked(path.with_suffix('.lock')):
        if not (anatomy := _read(path)):
            anatomy = _segment(space)
            with suppress(BidsUnetError):
                anatomy.save(path)
    return anatomy


def _read(path: Path) -> Anatomy | None:
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return Anatomy.load(path)
    return None


def _segment(space: Space) -> Anatomy:
    scan = darken_background(read_scan(load_image(space.image)), lambda: None)
    # Always on the CPU, so that the result does not depend on which job came first.
    model = cached_model(space.choice.folder, 'cpu')
    return Anatomy.of(segment_scan(scan, model, space.choice, GeometryOverrides()))
