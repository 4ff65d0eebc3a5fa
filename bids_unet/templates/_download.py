"""Make sure that a template's file is whole, and download it only if that was asked for.

The client's own download writes in place, and takes any file that is not empty for complete.
"""

import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from bids_unet._errors import BidsUnetError
from bids_unet.image._io import is_intact
from bids_unet.templates._archive import public_files, templateflow_home
from bids_unet.utils._files import atomic_path, check_fetched, write_bytes

_TIMEOUT = 60  # seconds without a byte
_RUN_ONLINE = 'Run once with --download-templates, on a machine that is online.'


def fetch(path: Path, download: bool = False) -> Path:
    """Return a path in the TemplateFlow home once its file is whole, or say how to get it."""
    home = templateflow_home()
    name = path.relative_to(home).as_posix()
    if path.is_symlink() and not path.exists() and download:
        _get_with_datalad(path, home)
    check_fetched(path)
    size = path.stat().st_size if path.is_file() else None
    if size and _is_whole(path):
        return path
    folder = name.partition('/')[0]
    public = public_files(folder.removeprefix('tpl-'))
    if size and not public:
        raise BidsUnetError(f'{path}: is truncated or damaged. Copy it again.')
    if not download:
        state = 'is incomplete, as after a download that was cut off'
        if not size:
            state = 'is a placeholder that was never downloaded' if size == 0 else 'is missing'
        raise BidsUnetError(f'{path}: {state}. {_RUN_ONLINE}')
    if public and not (home / folder).exists():
        _add_template(home / folder, public)
    if public.get(name):  # the client brings small files with it
        return write_bytes(path, public[name])
    _download(name, path)
    return path


def _is_whole(path: Path) -> bool:
    with path.open('rb') as file:
        # Old clients saved the server's error page in the file's place.
        if b'<Error><Code>' in file.read(100):
            return False
    return not path.name.endswith(('.nii', '.nii.gz')) or is_intact(path)


def _add_template(folder: Path, files: dict[str, bytes]) -> None:
    """Write its description, tables and placeholders, as the client does in a new home."""
    # One rename, so that a job beside this one sees all of the files or none.
    with suppress(OSError), tempfile.TemporaryDirectory(prefix='.', dir=folder.parent) as scratch:
        for name, content in files.items():
            write_bytes(Path(scratch, name), content)
        Path(scratch, folder.name).rename(folder)


def _download(name: str, path: Path) -> None:
    import requests
    from templateflow import conf

    url = f'{conf.TF_S3_ROOT}/{quote(name)}'
    print(f'Downloading {url}', file=sys.stderr)
    with atomic_path(path) as partial, partial.open('wb') as file:
        try:
            with requests.get(url, stream=True, timeout=_TIMEOUT) as response:
                if response.status_code in (403, 404):
                    raise BidsUnetError(
                        f'{path}: the archive does not have it ({url} gives '
                        f'{response.status_code}). Copy it from its source, or use another file.'
                    )
                response.raise_for_status()
                for chunk in response.iter_content(1 << 20):
                    file.write(chunk)
        except requests.RequestException as error:
            raise _failure(path, error) from error
        file.close()
        if not partial.stat().st_size or not _is_whole(partial):
            raise _failure(path, 'what arrived is not a whole file')


def _get_with_datalad(path: Path, home: Path) -> None:
    """Fetch the target of a link, if the client is set to use DataLad."""
    from templateflow import conf

    if conf.TF_USE_DATALAD:
        from datalad import api

        try:
            api.get(path, dataset=home)
        except (OSError, RuntimeError) as error:
            raise _failure(path, error) from error


def _failure(path: Path, cause: object) -> BidsUnetError:
    return BidsUnetError(
        f'{path}: the download failed ({cause}). Check the connection and try again.'
    )
