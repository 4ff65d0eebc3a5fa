"""Write the tables and the page of an evaluation of sections."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bids_unet.evaluation import _statistics as statistics
from bids_unet.evaluation._report import PAGE, TABLES, described, metric_columns, plots_by_label
from bids_unet.evaluation._section_scores import section_metrics
from bids_unet.evaluation._statistics import Row
from bids_unet.reports._html import write_page
from bids_unet.utils._tables import write_described_table

SMALLEST_SHARE = 0.02
_PLACE = described(
    method="The name of the tool's folder.",
    participant_id='The subject; or the section, if its name has none.',
    scan="The start of the files' names.",
    segmentation='The label set.',
)
_REGIONS = described(
    reference_px="The reference's area.",
    prediction_px="The prediction's area, where the reference is scored.",
    share="The region's share of the reference's labelled pixels.",
    status='scored; or missing, which has Dice 0.',
)
_PRECISION = described(
    average_precision='Of the regions in order of their scores. A region is right if its Jaccard '
    'is at least 0.5.',
    mean_dice=f'Over the regions with a share of at least {SMALLEST_SHARE:.0%}.',
)


@dataclass
class SectionEvaluation:
    units: str = 'pixels'
    regions: list[Row] = field(default_factory=list)
    sections: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    errors: list[str] = field(default_factory=list)


def mean_dice(regions: list[Row]) -> float:
    values = [row['dice'] for row in regions if row['share'] >= SMALLEST_SHARE]
    return float(np.mean(values)) if values else np.nan


def write_section_evaluation(folder: Path, reference: str, found: SectionEvaluation) -> list[str]:
    """Write the results, and return a sentence on each method and label set."""
    metrics, rows = section_metrics(found.units), found.regions
    tests = statistics.paired_tests(rows, metrics)
    naming = described(index="The region's value in the reference.", label='Its name.')
    for name, columns, content in (
        ('metrics', _PLACE | naming | metric_columns(metrics) | _REGIONS, rows),
        ('average_precision', _PLACE | _PRECISION, found.sections),
        ('summary', TABLES['summary'], statistics.summarise(rows, metrics)),
        ('wilcoxon', TABLES['wilcoxon'], tests),
    ):
        write_described_table(folder / f'{name}.tsv', columns, content)
    regions, headlines = statistics.grouped(rows, 'method', 'segmentation'), []
    for (method, kind), own in statistics.grouped(found.sections, 'method', 'segmentation').items():
        precisions = np.ma.masked_invalid([row['average_precision'] for row in own])
        headlines.append(
            f'{method}, {kind}: mean Dice {mean_dice(regions.get((method, kind), [])):.3f} over '
            f'the regions of at least {SMALLEST_SHARE:.0%}, mean average precision '
            f'{precisions.mean():.3f}, of {len(own)} sections'
        )
    write_page(
        folder / PAGE,
        'evaluation.html',
        title=f'Evaluation against {reference}',
        problems=found.errors + found.warnings,
        headlines=headlines,
        labels=plots_by_label(rows, tests, metrics),
        metrics=metrics,
        retest=[],
        maps=[],
    )
    return headlines
