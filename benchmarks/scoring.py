"""The evaluation data's own scoring tool."""

import importlib.util
import statistics

from common import DATA

_spec = importlib.util.spec_from_file_location('score', DATA.parent / 'tools/score.py')
score = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(score)


def score_folder(dataset, output):
    """The median of each column, and how many masks are ok."""
    rows = score.score_dataset(dataset, output).values()
    columns = {column for row in rows for column in row}
    medians = {c: statistics.median(row[c] for row in rows if c in row) for c in columns}
    return medians, f'{sum(row["ok"] for row in rows):.0f} of {len(rows)}'
