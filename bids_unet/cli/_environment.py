"""Cope with containers and batch jobs: no home, no /tmp, and a signal to stop."""

import os
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from bids_unet.utils._signals import interruptible

_WRITTEN_TO = ('work_dir', 'output_dir', 'output', 'mask', 'sdt', 'folder')


@contextmanager
def hospitable_environment(arguments: Namespace) -> Iterator[None]:
    """Send the libraries' caches and settings to a scratch folder, where that is needed."""
    with ExitStack() as stack:
        stack.enter_context(interruptible())
        if not _has_temporary_folder() and (parent := _writable_folder(arguments)):
            scratch = tempfile.TemporaryDirectory(
                '', '.scratch-', parent, ignore_cleanup_errors=True
            )
            tempfile.tempdir = os.environ['TMPDIR'] = stack.enter_context(scratch)
        if not os.access(os.path.expanduser('~'), os.W_OK) and _has_temporary_folder():
            home = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            os.environ.setdefault('MPLCONFIGDIR', home)
        yield


def _has_temporary_folder() -> bool:
    # Python's last resort is the current folder, which may be an input.
    folders = (*map(os.environ.get, ('TMPDIR', 'TEMP', 'TMP')), '/tmp', '/var/tmp')
    return any(folder and os.access(folder, os.W_OK) for folder in folders)


def _writable_folder(arguments: Namespace) -> Path | None:
    paths: list[Path] = [path for name in _WRITTEN_TO if (path := getattr(arguments, name, None))]
    folders = (folder for path in paths for folder in (path, *path.parents) if folder.is_dir())
    return next((folder for folder in folders if os.access(folder, os.W_OK)), None)
