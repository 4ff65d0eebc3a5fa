"""Lay out box plots in which each point is a link. `parts.html` draws them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from bids_unet.reports._html import as_number

_WIDTH, _ROW, _SIDE, _AXIS = 480, 60, 18, 18
_SPREAD = 26
_LETTER = 8  # the width of a digit in a wide font
_GOLDEN = 0.618034
# In the order in which they are drawn.
_SHAPES = {
    'plain': 'm-3 0a3 3 0 106 0a3 3 0 10-6 0',
    'outlier': 'm0-5l5 5-5 5-5-5z',
    'review': 'm0-6l6 10h-12z',
    'fail': 'm-5-5h10v10h-10z',
}


class Point(NamedTuple):
    value: float
    name: str
    link: str = ''
    kind: str = 'plain'


def box_plot(
    title: str, rows: Mapping[str, Sequence[Point]], note: str = ''
) -> dict[str, object] | None:
    """Lay out a box plot, or return None if there is no finite value to show."""
    rows = {name: [p for p in points if np.isfinite(p.value)] for name, points in rows.items()}
    rows = {name: points for name, points in rows.items() if points}
    if not rows:
        return None
    values = [point.value for points in rows.values() for point in points]
    padding = 0 if np.ptp(values) > 1e-9 else max(abs(values[0]) / 100, 0.001)
    ticks = MaxNLocator(5).tick_values(min(values) - padding, max(values) + padding)

    labels = [np.format_float_positional(round(tick, 9) + 0, trim='-') for tick in ticks]
    # The outer labels are centred on the ends of the axis.
    side = max(_SIDE, _LETTER * max(map(len, labels)) / 2)

    def x_of(value: float) -> float:
        return round(float(np.interp(value, (ticks[0], ticks[-1]), (side, _WIDTH - side))), 1)

    boxes = []
    for number, (name, points) in enumerate(rows.items()):
        summary = dict(zip(('low', 'q1', 'median', 'q3', 'high'), _summarise(points), strict=True))
        marks = [
            {
                'kind': point.kind,
                'link': point.link,
                'label': f'{point.name}: {as_number(point.value)}',
                'shape': f'M{x_of(point.value)} {_SPREAD * ((index * _GOLDEN + 0.5) % 1 - 0.5):.0f}'
                + _SHAPES[point.kind],
            }
            for kind in _SHAPES
            for index, point in enumerate(points)
            if point.kind == kind
        ]
        place = {'name': name, 'y': _ROW * (number + 1) - 22, 'marks': marks}
        boxes.append(place | {part: x_of(value) for part, value in summary.items()})
    return {
        'title': title,
        'note': note,
        'width': _WIDTH,
        'height': _ROW * len(rows) + _AXIS,
        'ticks': list(zip(map(x_of, ticks), labels, strict=True)),
        'boxes': boxes,
    }


def _summarise(points: Sequence[Point]) -> tuple[float, ...]:
    """Return the ends of the whiskers and the quartiles.

    The whiskers end at the last points within 1.5 times the box's length.
    """
    values = np.array([point.value for point in points])
    q1, median, q3 = np.percentile(values, [25, 50, 75])
    near = values[(values >= q1 - 1.5 * (q3 - q1)) & (values <= q3 + 1.5 * (q3 - q1))]
    return min(near.min(), q1), q1, median, q3, max(near.max(), q3)
