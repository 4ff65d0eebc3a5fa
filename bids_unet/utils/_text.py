"""Wording that messages share."""

from collections.abc import Sequence


def some_of(names: Sequence[str], most: int = 5) -> str:
    return ', '.join(names[:most]) + (' and others' if len(names) > most else '')
