"""What a run prints: its warnings, its errors and its closing summary."""

import logging
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import FULL_DISK, NO_SPACE
from bids_unet.utils._text import some_of

if TYPE_CHECKING:
    from bids_unet.reports._record import ScanRecord
    from bids_unet.workflows.execution._runner import RunOutcome


def print_summary(outcome: 'RunOutcome', skipped: Sequence[str], output_dir: Path) -> None:
    written = outcome.written
    notes = ((r.name, text) for r in written for text in (*r.corrections, *r.omissions))
    for text, names in _by_text(notes).items():
        print(f'note: {_first_and_count(names)}: {text}')
    caveats = ((r.name, text) for r in written for text in r.warnings if text not in r.reasons)
    print_warnings(
        f'{_first_and_count(names)}: {text}' for text, names in _by_text(caveats).items()
    )
    print_warnings(f'{r.name}: {r.verdict}: {reason}' for r in written for reason in r.reasons)
    print_errors(failure.message for failure in outcome.failures)
    if skipped:
        print(f'Left out, as the options select none of their scans: {some_of(skipped)}')
    print_counts([record.verdict for record in written], len(outcome.failures), outcome.not_run)
    if outcome.up_to_date:
        print(f'Up to date, and not segmented again: {outcome.up_to_date}')
    if corrected := [record.name for record in written if record.supplied_mask]:
        print(f'With a supplied mask: {some_of(corrected)}')
    if written:
        print_verdicts(written)
        print(f'Derivatives: {output_dir}')
    if len(outcome.reports) == 1:
        print(f'Report: {outcome.reports[0]}')
    elif outcome.reports:
        print(f'Reports: {output_dir / "sub-*.html"} ({len(outcome.reports)} subjects)')


def print_counts(verdicts: Sequence[str | None], failed: int, not_run: int) -> None:
    flagged = sum(verdict != 'pass' for verdict in verdicts)
    counts = f'{len(verdicts)} written, {flagged} flagged, {failed} failed'
    print(f'Scans: {counts}' + (f', {not_run} not run' if not_run else ''))


def print_verdicts(records: Iterable['ScanRecord']) -> None:
    print_statuses(record.status for record in records)


def print_statuses(statuses: Iterable[str]) -> None:
    counts = Counter({'pass': 0, 'review': 0, 'fail': 0})
    counts.update(statuses)
    print('Verdicts:', ', '.join(f'{count} {status}' for status, count in counts.items()))


def print_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        print(f'warning: {message}', file=sys.stderr)


def print_errors(messages: Iterable[str]) -> None:
    for message in messages:
        print(f'error: {message}', file=sys.stderr)


def describe_failure(error: Exception) -> str | None:
    """Word an error that the user can mend. Return None for any other."""
    if isinstance(error, BidsUnetError):
        return str(error)
    if isinstance(error, MemoryError):
        return 'Out of memory. Allow more, or use a smaller image.'
    if isinstance(error, OSError) and error.errno in NO_SPACE:
        return f'{error.filename or "A file"} cannot be written. {FULL_DISK}'
    if isinstance(error, OSError) and error.filename:
        remedy = 'Check the path, its permissions and the free space.'
        return f'{error.filename}: {error.strerror}. {remedy}'
    return None


@contextmanager
def printed_log() -> Iterator[None]:
    """Print the warnings that the package logs, each once however often a file is read."""
    log, printer = logging.getLogger('bids_unet'), _Printer()
    log.addHandler(printer)
    try:
        yield
    finally:
        log.removeHandler(printer)


class _Printer(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        print_warnings({record.getMessage()} - self._printed)
        self._printed.add(record.getMessage())


def _by_text(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, text in pairs:
        names.setdefault(text, []).append(name)
    return names


def _first_and_count(names: Sequence[str]) -> str:
    return names[0] + (f' and {len(names) - 1} more' if len(names) > 1 else '')
