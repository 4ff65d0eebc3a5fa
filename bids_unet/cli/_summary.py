"""The closing summary of a run."""

import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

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
    flagged = sum(record.verdict != 'pass' for record in written)
    counts = f'{len(written)} written, {flagged} flagged, {len(outcome.failures)} failed'
    print(f'Scans: {counts}' + (f', {outcome.not_run} not run' if outcome.not_run else ''))
    if outcome.up_to_date:
        print(f'Up to date, and not segmented again: {outcome.up_to_date}')
    if written:
        print_verdicts(written)
        print(f'Derivatives: {output_dir}')
    if len(outcome.reports) == 1:
        print(f'Report: {outcome.reports[0]}')
    elif outcome.reports:
        print(f'Reports: {output_dir / "sub-*.html"} ({len(outcome.reports)} subjects)')


def print_verdicts(records: Iterable['ScanRecord']) -> None:
    counts = Counter({'pass': 0, 'review': 0, 'fail': 0})
    counts.update(record.status for record in records)
    print('Verdicts:', ', '.join(f'{count} {status}' for status, count in counts.items()))


def print_warnings(messages: Iterable[str]) -> None:
    for message in messages:
        print(f'warning: {message}', file=sys.stderr)


def print_errors(messages: Iterable[str]) -> None:
    for message in messages:
        print(f'error: {message}', file=sys.stderr)


def _by_text(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, text in pairs:
        names.setdefault(text, []).append(name)
    return names


def _first_and_count(names: Sequence[str]) -> str:
    return names[0] + (f' and {len(names) - 1} more' if len(names) > 1 else '')
