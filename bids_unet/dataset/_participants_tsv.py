"""Read participants.tsv. Subjects are named in lower case, with `sub-`."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.models._species import HUMAN, binomial, typical_brain_ml
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import named_cells, split_table

_ID, _SPECIES = 'participant_id', 'species'
Row = dict[str, str]


@dataclass
class Participants:
    """The table's rows. A fault in one of them concerns only its own subject."""

    path: Path
    header: list[str] = field(default_factory=list)
    subjects: set[str] = field(default_factory=set)  # of the dataset, with a row or without
    rows: dict[str, list[Row]] = field(default_factory=dict)
    faults: dict[str, BidsUnetError] = field(default_factory=dict)

    def value(self, subject: str, column: str) -> str:
        """Return a subject's value in a column, which is empty if the table gives none."""
        subject = subject.lower()
        if column in self.header and subject in self.faults:
            raise self.faults[subject]
        values = [row[column] for row in self.rows.get(subject, ()) if row.get(column)]
        if len(set(map(binomial if column == _SPECIES else str.lower, values))) > 1:
            raise BidsUnetError(
                f'{self.path}: gives {subject} two values of {column}. Keep one of its rows.'
            )
        return values[0] if values else ''

    def species(self, subject: str) -> str:
        return binomial(self.value(subject, _SPECIES))

    def species_of_the_others(self, subject: str) -> str:
        """Guess for a subject that has none. Empty unless the table names an animal.

        Some tables list only the animals of a study, so a guess needs most subjects to agree.
        """
        counts = self._species_counts
        if counts.keys() <= {HUMAN}:
            return ''
        if len(counts) > 1 or 2 * counts.total() <= len(self.subjects | self.rows.keys()):
            raise BidsUnetError(
                f'{self.path}: gives no species for {subject}, and has animals among the others. '
                'Add its species to the table.'
            )
        return next(iter(counts))

    @cached_property
    def _species_counts(self) -> Counter[str]:
        own = ({binomial(row.get(_SPECIES, '')) for row in rows} for rows in self.rows.values())
        return Counter(name for names in own for name in names if name)


def read_participants(path: Path, subjects: Iterable[str] = ()) -> Participants:
    """Match the rows to `subjects`, and to the subjects' folders beside the table."""
    if not os.path.lexists(path):
        return Participants(path)
    header, lines = split_table(path, _ID)
    if header.count(_SPECIES) > 1:
        raise BidsUnetError(f'{path}: has two species columns. Keep one.')
    folders = (folder.name for folder in path.parent.glob('sub-*') if not folder.suffix)
    present = {subject.lower() for subject in (*subjects, *folders)}
    table = Participants(path, header, present)
    labels = [dict(zip(header, cells, strict=False)).get(_ID, '') for cells in lines]
    for subject, cells in zip(_match(labels, present), lines, strict=True):
        try:
            table.rows.setdefault(subject, []).append(_row(path, header, cells))
        except BidsUnetError as error:
            table.faults[subject] = error
    return table


def read_for_species(path: Path) -> Participants:
    """Read the table so that no species is overlooked. A faulty one without any is skipped."""
    try:
        table = read_participants(path)
    except BidsUnetError:
        if re.search(r'\bspecies\b', read_user_text(path), re.IGNORECASE):
            raise
        return Participants(path)
    misnamed = [] if _SPECIES in table.header else [n for n in table.header if _SPECIES in n]
    for name in misnamed:
        cells = {row.get(name, '') for rows in table.rows.values() for row in rows}
        if any(_is_animal(part) for cell in cells for part in (cell, *cell.split())):
            raise BidsUnetError(
                f'{path}: has animals in the column {name!r}. Name it species, with a tab on '
                'either side.'
            )
    return table


def read_species(path: Path) -> dict[str, str]:
    """Read each subject's binomial. Those whose species is not stated are left out."""
    table = read_for_species(path)
    return {subject: name for subject in table.rows if (name := table.species(subject))}


def read_columns(path: Path, subjects: Iterable[str] = ()) -> dict[str, dict[str, str]]:
    """Read, for each column, the value of each subject that has one."""
    table = read_participants(path, subjects)
    return {
        name: {subject: value for subject in table.rows if (value := table.value(subject, name))}
        for name in sorted(set(table.header) - {_ID, ''})
    }


def loose_label(label: str, entity: str) -> str:
    """Reduce a label to what a spreadsheet or a typist keeps: 1, 1.0 and sub_01 are all sub-01."""
    label = re.sub(rf'^{entity}[-_ ]*|[.,]0+$', '', label.lower())
    return re.sub(r'(?<!\d)0+(?=\d)', '', re.sub(r'[\W_]', '', label))


def _is_animal(name: str) -> bool:
    return binomial(name) != HUMAN and bool(typical_brain_ml(name))


def _match(labels: list[str], present: set[str]) -> list[str]:
    """Find each label's subject: that of its very name, or else the only one that is like it."""
    exact = ['sub-' + label.lower().removeprefix('sub-') for label in labels]
    unnamed: dict[str, list[str]] = {}
    for subject in present.difference(exact):
        unnamed.setdefault(loose_label(subject, 'sub'), []).append(subject)
    matched = []
    for label, subject in zip(labels, exact, strict=True):
        alike = [] if subject in present else unnamed.get(loose_label(label, 'sub'), [])
        matched.append(alike[0] if len(alike) == 1 else subject)
    return matched


def _row(path: Path, header: list[str], cells: list[str]) -> Row:
    """Name the cells. Where spaces part the columns, they also part the words of a species."""
    surplus = len(cells) - len(header)
    if surplus > 0 and _SPECIES in header:
        start = header.index(_SPECIES)
        end = start + surplus + 1
        name = ' '.join(cells[start:end])
        if name.lower() == binomial(name) and typical_brain_ml(name):
            cells = [*cells[:start], name, *cells[end:]]
        elif typical_brain_ml(name):
            # The surplus may as well belong to another column, so those are not trusted.
            return {_SPECIES: name}
    row = named_cells(path, header, cells)
    if surplus < 0 and row.get(_SPECIES) == '' and any(map(_is_animal, cells[1:])):
        raise BidsUnetError(
            f'{path}: the row of {cells[0]} lacks a cell, so its species is in another column. '
            'Write n/a for each missing value.'
        )
    return row
