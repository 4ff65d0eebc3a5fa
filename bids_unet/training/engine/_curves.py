"""What shows how training went: learning curves, and a sheet of samples."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeVar

import numpy as np
from matplotlib.figure import Figure

from bids_unet.training.engine._checkpoint import Progress
from bids_unet.training.engine._loop import VALIDATION, TrainingTask
from bids_unet.utils._files import atomic_path, write_tsv

_CURVES = {
    'training_foreground': ('#0072b2', '-'),
    'training_background': ('#0072b2', ':'),
    'template_foreground': ('#d55e00', '-'),
    'template_background': ('#d55e00', ':'),
    'training_loss': ('#0072b2', '-'),
    'template_loss': ('#d55e00', '-'),
    VALIDATION: ('#009e73', '-'),
}
_SHEET_COLUMNS = 9
_Name = TypeVar('_Name', bound=str)  # of a network


def write_curves(folder: Path, progress: Mapping[_Name, Progress]) -> None:
    measured = {name for state in progress.values() for point in state.curve for name in point}
    columns = ['step', 'minutes', *(name for name in _CURVES if name in measured)]
    rows = [
        [stage, *(point.get(column, 'n/a') for column in columns)]
        for stage, state in progress.items()
        for point in state.curve
    ]
    write_tsv(folder / 'curves.tsv', ['network', *columns], rows)

    figure = Figure(figsize=(10, 4), layout='constrained')
    for number, (stage, state) in enumerate(progress.items(), 1):
        is_loss = any('training_loss' in point for point in state.curve)  # which can be negative
        axes = figure.add_subplot(1, len(progress), number, yscale='linear' if is_loss else 'log')
        steps = [point['step'] for point in state.curve]
        for name in columns[2:]:
            colour, style = _CURVES[name]
            errors = [point.get(name) or np.nan for point in state.curve]
            axes.plot(steps, errors, color=colour, linestyle=style, label=name.replace('_', ', '))
        axes.set(title=stage, xlabel='step', ylabel='loss' if is_loss else 'mean squared error')
    figure.legend(*axes.get_legend_handles_labels(), loc='outside lower center', ncols=5)
    _save(figure, folder / 'curves.png')


def write_sample_sheet(path: Path, tasks: Mapping[str, TrainingTask]) -> None:
    """Draw, for each network, a row of the windows that it trains on above a row of labels."""
    figure = Figure(figsize=(1.5 * _SHEET_COLUMNS, 3 * len(tasks)), layout='constrained')
    panels = figure.subplots(2 * len(tasks), _SHEET_COLUMNS, squeeze=False)
    for row, (stage, task) in enumerate(tasks.items()):
        rng = np.random.default_rng(task.seed[0])
        for column in range(_SHEET_COLUMNS):
            image, classes = (part.T for part in task.preview(rng, column % 3))
            labels = np.ma.masked_equal(classes, 0) % 20
            above, below = panels[2 * row : 2 * row + 2, column]
            above.imshow(image, cmap='gray', origin='lower', vmin=0, vmax=1.6)
            below.imshow(labels, cmap='tab20', origin='lower', vmin=0, vmax=19)
        panels[2 * row, 0].set_ylabel(stage)
        panels[2 * row + 1, 0].set_ylabel('labels')
    for panel in panels.flat:
        panel.set(xticks=[], yticks=[])
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as partial:
        figure.savefig(partial, dpi=90)
