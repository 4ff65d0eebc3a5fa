"""What the user is told of a template."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby


@dataclass
class Remarks:
    key: list[str] = field(default_factory=list)  # lines that say what each code was taken for
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def as_ranges(codes: Iterable[int]) -> str:
    """Write codes as in 1-4, 7."""
    runs = groupby(enumerate(sorted(codes)), lambda pair: pair[1] - pair[0])
    members = ([code for _, code in run] for _, run in runs)
    return ', '.join(f'{run[0]}-{run[-1]}' if run[1:] else str(run[0]) for run in members)
