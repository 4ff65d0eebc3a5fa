"""The table of an atlas whose structures lie within one another."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.utils._tables import read_table


class Hierarchy:
    """An atlas's tree of structures, numbered by their row from 1. Outside the brain is 0."""

    def __init__(self, path: Path) -> None:
        rows = read_table(path, 'index', 'abbreviation')
        if not all(row['index'].isdecimal() for row in rows):
            raise BidsUnetError(f'{path}: has an index that is not a whole number. Correct it.')
        rows = [row for row in rows if int(row['index'])]
        self.path, self.indices = path, np.array([0, *(int(row['index']) for row in rows)])
        self._numbers = {row['abbreviation']: number for number, row in enumerate(rows, 1)}
        # [a, b]: structure a is b, or lies within it.
        self.lineage = np.eye(len(rows) + 1, dtype=bool)
        for number, row in enumerate(rows, 1):
            names = row.get('ancestors', '').split('|')
            self.lineage[number, [self._numbers[n] for n in names if n in self._numbers]] = True

    def within(self, names: Sequence[str]) -> Array:
        """Tell whether each structure lies within one of those."""
        if unknown := [name for name in names if name not in self._numbers]:
            raise BidsUnetError(
                f'{self.path}: has no abbreviation {unknown[0]!r}. Correct the recipe.'
            )
        return np.asarray(self.lineage[:, [self._numbers[name] for name in names]].any(1))

    def numbered(self, labels: Array) -> Array:
        codes, places = np.unique(labels, return_inverse=True)
        number_of = {index: number for number, index in enumerate(self.indices.tolist())}
        if unknown := [code for code in codes.tolist() if code not in number_of]:
            raise BidsUnetError(f'{self.path}: lacks the label {unknown[0]:g}. Add a row for it.')
        numbers = np.array([number_of[code] for code in codes.tolist()], np.int32)
        return numbers[places].reshape(labels.shape)
