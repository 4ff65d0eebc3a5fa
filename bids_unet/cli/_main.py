"""The entry point. Commands import what they need only once their arguments are parsed."""

import gc
import io
import os
import sys
from collections.abc import Sequence

from bids_unet.cli import (
    _compare,
    _demo,
    _evaluate,
    _models,
    _participant,
    _sections,
    _segment,
    _tally,
    _train,
)
from bids_unet.cli._environment import hospitable_environment
from bids_unet.cli._summary import describe_failure, print_errors, printed_log
from bids_unet.cli._template_options import with_labels_closed
from bids_unet.utils._imports import UNUSED, defer_imports
from bids_unet.utils._memory import tune_memory

_COMMANDS = {
    'segment': _segment,
    'sections': _sections,
    'train': _train,
    'evaluate': _evaluate,
    'compare': _compare,
    'tally': _tally,
    'models': _models,
    'demo': _demo,
}
_INTERRUPTED = 130


def run_command() -> int:
    """Run `main` in a process that does nothing else."""
    tune_memory()
    if sys.argv[1:2] != ['train']:
        defer_imports(UNUSED)
    if not any(argument.startswith('--device') for argument in sys.argv):
        # Torch would search every installed package for further kinds of device.
        os.environ.setdefault('TORCH_DEVICE_BACKEND_AUTOLOAD', '0')
    if sys.argv[1:2] == ['segment'] and _names_a_command(sys.argv[1:]):
        return _segment_and_exit()
    status = main()
    gc.freeze()  # or the exit would collect all of torch
    return status


def _segment_and_exit() -> int:
    """Run `segment` and exit without tidying up, as it leaves no worker or open file."""
    gc.disable()
    status = main()
    try:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            stream.flush()
    except OSError:  # a closed pipe or a full disk, which the usual exit reports
        return status
    os._exit(status)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Batch jobs often run in an ASCII locale, and paths are not always ASCII.
        sys.stdout.reconfigure(errors='backslashreplace')
    arguments = list(sys.argv[1:] if argv is None else argv)
    command = _COMMANDS[arguments.pop(0)] if _names_a_command(arguments) else _participant
    try:
        parsed = command.make_parser().parse_args(with_labels_closed(arguments))
        with hospitable_environment(parsed), printed_log():
            return int(command.run(parsed))
    except Exception as error:
        if (message := describe_failure(error)) is None:
            raise
        print_errors([message])
        return 1
    except KeyboardInterrupt:
        print('Interrupted.', file=sys.stderr)
        return _INTERRUPTED


def _names_a_command(arguments: list[str]) -> bool:
    """Tell a command from a dataset's folder, which may have the name of one."""
    if not arguments or arguments[0] not in _COMMANDS or arguments[2:3] == ['participant']:
        return False
    return not (arguments[2:3] == ['group'] and os.path.isdir(arguments[0]))
