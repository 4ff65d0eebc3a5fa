"""Put the failure of a node into words."""

import errno
import os
import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from nipype.utils.filemanip import loadpkl

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import BidsScan
from bids_unet.utils._files import FULL_DISK, NO_SPACE, write_text
from bids_unet.workflows._spaces import TEMPLATE_WF

_OUR_ERROR = f'{BidsUnetError.__module__}.{BidsUnetError.__name__}: '
_NO_MEMORY = ('MemoryError', "can't allocate memory", os.strerror(errno.ENOMEM))
_NEARLY_FULL = 1 << 20


def explain_failure(node: Any, scan: BidsScan | None, output_dir: Path) -> str:
    """Explain the failure of a scan's node, or else of one that prepares a template or trains."""
    step = 'Preparing the template' if f'.{TEMPLATE_WF}_' in node.fullname else 'Training'
    traceback, subject = _traceback_of(node), scan.path if scan else step
    if _OUR_ERROR in traceback:
        error = BidsUnetError(traceback.rpartition(_OUR_ERROR)[2].strip())
        return error.about(scan.path) if scan else str(error)
    is_full = shutil.disk_usage(node.base_dir).free < _NEARLY_FULL
    if is_full or any(os.strerror(code) in traceback for code in NO_SPACE):
        return f'{subject}: the work folder {node.base_dir} cannot be written. {FULL_DISK}'
    if not traceback or any(words in traceback for words in _NO_MEMORY):
        return (
            f'{subject}: its process ended early, most likely for lack of memory, time or disk '
            'space. Run it again with more of them, or with a lower --nprocs.'
        )
    log = output_dir / 'logs' / f'crash-{scan.prefix if scan else node.name}.txt'
    with suppress(BidsUnetError):
        write_text(log, traceback)
    cause = traceback.strip().splitlines()[-1]
    return f'{subject}: met an unexpected error ({cause}). Please report it, with {log}.'


def _traceback_of(node: Any) -> str:
    """Find a node's traceback. A killed node leaves none, and a cluster's plugin moves it."""
    with suppress(Exception):
        return str(node.result.runtime.traceback)
    with suppress(Exception):
        stored = loadpkl(Path(node.output_dir(), 'crashstore.pklz'))
        return str(stored['result'].runtime.traceback)
    return ''
