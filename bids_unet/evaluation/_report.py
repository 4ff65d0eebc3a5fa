"""Write an evaluation: its tables, its maps and its page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nb

from bids_unet.evaluation import _statistics as statistics
from bids_unet.evaluation._error_maps import ErrorMaps
from bids_unet.evaluation._metrics import METRICS, Metric
from bids_unet.evaluation._statistics import Row
from bids_unet.image._geometry import Array
from bids_unet.image._io import save_image
from bids_unet.reports._box_plot import Point, box_plot
from bids_unet.reports._html import embedded, write_page
from bids_unet.reports._legends import Legend, Scale
from bids_unet.reports._mosaic import Mosaic, save_picture
from bids_unet.utils._tables import Column, write_described_table

PAGE = 'evaluation.html'
_RATE = Scale('inferno', 1, 'share of the scans')


def described(**descriptions: str) -> dict[str, Column]:
    return {name: {'Description': text} for name, text in descriptions.items()}


def metric_columns(metrics: Mapping[str, Metric]) -> dict[str, Column]:
    return {
        name: {'Description': one.description} | ({'Units': one.units} if one.units else {})
        for name, one in metrics.items()
    }


_METHOD = described(method="The name of the tool's folder.")
_LABEL = described(
    segmentation="The end of the files' names.",
    index="The label's value in the reference, or the number of a probability map.",
    label='Its name.',
)
_SCAN = described(participant_id='The subject.', scan="The start of the files' names.")
_MEASURED = _LABEL | described(metric='A column of metrics.tsv.')
_METRICS = metric_columns(METRICS)
_DIFFERENCE = described(volume_difference='Between the two volumes, in % of their mean.')
TABLES = {
    'metrics': _METHOD
    | _SCAN
    | _LABEL
    | _METRICS
    | described(
        reference_mm3="The reference's volume.",
        prediction_mm3="The prediction's volume.",
        status='scored; resampled onto the grid of the reference; or missing, which has Dice 0.',
        file='The prediction.',
    ),
    'summary': _METHOD
    | _MEASURED
    | described(
        scans='How many have a value.',
        mean='Their mean.',
        sd='Their sample standard deviation.',
        min='The lowest.',
        q1='The first quartile.',
        median='The median.',
        q3='The third quartile.',
        max='The highest.',
    ),
    'wilcoxon': _METHOD
    | described(other='The method that it is tested against.')
    | _MEASURED
    | described(
        subjects='How many have a value for both.',
        median_difference='The method minus the other.',
        statistic="Wilcoxon's signed-rank statistic.",
        p='Two-sided.',
        p_holm='Corrected for the pairs of methods, but not for the labels and metrics.',
    ),
    'retest': _METHOD
    | _SCAN
    | described(second_scan='That of the next session.')
    | _LABEL
    | _METRICS
    | _DIFFERENCE
    | described(
        first_mm3='The volume in the first session.', second_mm3='The volume in the second.'
    ),
    'retest_summary': _METHOD
    | _LABEL
    | described(
        pairs='Of sessions. The last columns are medians over them.',
        subjects='How many have a pair.',
        icc="ICC(2,1) of the volumes, in each subject's first pair.",
    )
    | _DIFFERENCE
    | _METRICS,
}


@dataclass
class Evaluation:
    scores: list[Row] = field(default_factory=list)
    retest: list[Row] = field(default_factory=list)
    # By method and template, as they appear in file names.
    error_maps: dict[tuple[str, str], ErrorMaps] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def write_evaluation(folder: Path, reference: str, evaluation: Evaluation) -> dict[str, list[Row]]:
    """Write the tables and the page of an evaluation.

    Every table is written, even if empty, so that none is left from an earlier run.
    """
    scores = evaluation.scores
    tables = {
        'metrics': scores,
        'summary': statistics.summarise(scores),
        'wilcoxon': statistics.paired_tests(scores),
        'retest': evaluation.retest,
        'retest_summary': statistics.summarise_retest(evaluation.retest),
    }
    for name, rows in tables.items():
        write_described_table(folder / f'{name}.tsv', TABLES[name], rows)
    write_page(
        folder / PAGE,
        'evaluation.html',
        title=f'Evaluation against {reference}' if scores else f'Evaluation of {reference}',
        problems=evaluation.errors + evaluation.warnings,
        labels=plots_by_label(scores, tables['wilcoxon'], METRICS),
        headlines=[],
        metrics=METRICS,
        retest=tables['retest_summary'],
        rate=Legend('', scale=_RATE),
        maps=_write_maps(folder / 'maps', evaluation.error_maps),
    )
    return tables


def plots_by_label(
    scores: Sequence[Row], tests: Sequence[Row], metrics: Mapping[str, Metric]
) -> dict[str, dict[str, list[object]]]:
    tests_by_label = statistics.grouped(tests, *statistics.LABEL)
    labels: dict[str, dict[str, list[object]]] = {}
    parts = list(statistics.by_label_and_metric(scores, metrics))
    for measured, methods in sorted(parts, key=lambda p: not p[0]['segmentation'].endswith('mask')):
        segmentation, code, name, metric = measured.values()
        own_tests = list[object](tests_by_label.get((segmentation, code, name), ()))
        title = f'{segmentation}: {name or f"label {code}"}'
        section = labels.setdefault(title, {'plots': [], 'tests': own_tests})
        rows = {m: [Point(row[metric], row['scan']) for row in own] for m, own in methods.items()}
        section['plots'].append(box_plot(metrics[metric].title, rows, metrics[metric].units))
    return labels


def _write_maps(folder: Path, maps: Mapping[tuple[str, str], ErrorMaps]) -> list[dict[str, object]]:
    figures = []
    for (method, space), errors in maps.items():
        template, pictures = errors.template, {}
        mosaic = Mosaic.in_one_row(template.brain > 0.5, template.grid.spacing)
        _save_volume(template.picture, template.grid.affine, folder / f'{space}_template.nii.gz')
        for name, rate in errors.rates().items():
            stem = f'{space}_{method.replace("/", "-")}_{name}'
            _save_volume(rate, template.grid.affine, folder / f'{stem}.nii.gz')
            picture = mosaic.heat(rate, _RATE.colour_map, mosaic.scan(template.picture))
            file = save_picture(picture, folder / f'{stem}.webp')
            pictures[name.replace('_', ' ').capitalize()] = embedded(file)
        facts = {'method': method, 'template': template.name, 'scans': errors.scans}
        figures.append(facts | {'pictures': pictures})
    return figures


def _save_volume(values: Array, affine: Array, path: Path) -> None:
    image = nb.Nifti1Image(values.astype('float32'), affine)
    image.header.set_xyzt_units('mm')
    save_image(image, path)
