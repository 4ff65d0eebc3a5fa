"""What the ratings of a study add up to: figures, bars, and a sentence for the methods."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bids_unet.group._scans import StudyScan
from bids_unet.ratings._files import GRADES
from bids_unet.ratings._panel import Panel, success_rate
from bids_unet.reports._html import as_number, counted, were

MOST_BARS = 30


def summarise_ratings(
    scans: Sequence[StudyScan], panel: Panel, columns: Mapping[str, Mapping[str, str]]
) -> dict[str, Any]:
    """Compute the agreement and the success rates of the ratings.

    `columns` are those of participants.tsv to draw bars by, each with its subjects' values.
    """
    kappa, shared = panel.overall_agreement()
    summary = {
        'raters': panel.raters,
        'fleiss_kappa': kappa,
        'scans_graded_by_all': shared,
        'pairs': [pair._asdict() for pair in panel.pair_agreements()],
        **_count(scans, panel),
        'to_settle': [scan.name for scan in scans if panel.consensus(scan.name) == 'unsettled'],
        'by': {
            column: {
                level: _count(members, panel) for level, members in _split(scans, values).items()
            }
            for column, values in columns.items()
        },
        'set_aside': panel.set_aside,
    }
    return summary | {'methods': _describe(summary, panel)}


def _count(scans: Sequence[StudyScan], panel: Panel) -> dict[str, Any]:
    grades = Counter[str](
        'no_mask' if scan.record.error else panel.consensus(scan.name) or 'unrated'
        for scan in scans
    )
    successes, attempts = success_rate(grades, grades['no_mask'])
    return {
        'counts': {name: grades[name] for name in (*GRADES, 'no_mask', 'unsettled', 'unrated')},
        'successes': successes,
        'attempts': attempts,
        'success_rate': successes / attempts if attempts else math.nan,
    }


def _split(scans: Sequence[StudyScan], values: Mapping[str, str]) -> dict[str, list[StudyScan]]:
    levels = _quartiles(values) or _levels(values)
    groups: dict[str, list[StudyScan]] = {level: [] for level in (*levels.values(), 'n/a')}
    for scan in scans:
        groups[levels.get(scan.subject.lower(), 'n/a')].append(scan)
    return {level: members for level, members in groups.items() if members}


def _levels(values: Mapping[str, str]) -> dict[str, str]:
    spellings: dict[str, str] = {}
    in_order = sorted(values.items(), key=lambda pair: pair[1].lower())
    return {subject: spellings.setdefault(value.lower(), value) for subject, value in in_order}


def _quartiles(values: Mapping[str, str]) -> dict[str, str] | None:
    """Sort the subjects into the quartiles of a numeric column, such as age."""
    try:
        numbers = {subject: float(value) for subject, value in values.items()}
    except ValueError:
        return None
    if len(set(numbers.values())) <= MOST_BARS:
        return None
    edges = np.percentile(list(numbers.values()), [0, 25, 50, 75, 100])
    quarter = {subject: np.searchsorted(edges[1:-1], value) for subject, value in numbers.items()}
    in_order = sorted(quarter.items(), key=lambda pair: pair[1])
    return {subject: f'{edges[n]:.4g} to {edges[n + 1]:.4g}' for subject, n in in_order}


def _describe(summary: Mapping[str, Any], panel: Panel) -> str:
    counts, raters = summary['counts'], len(summary['raters'])
    masks = sum(counts.values()) - counts['no_mask']
    sentences = [
        f'{"One rater" if raters < 2 else f"{raters} raters"} graded {masks - counts["unrated"]} '
        f'of {counted(masks, "brain mask")} as good, fair, poor or bad '
        '(Wang et al., 2021).'
    ]
    if raters > 1 and math.isfinite(summary['fleiss_kappa']):
        sentences.append(
            f"Fleiss' kappa was {as_number(summary['fleiss_kappa'])}, over the "
            f'{counted(summary["scans_graded_by_all"], "mask")} that all of them graded.'
        )
    if disputed := sum(len(set(panel.grades(scan).values())) > 1 for scan in panel.ratings):
        sentences.append(
            f'They disagreed on {disputed}, and settled {disputed - counts["unsettled"]} of those '
            'by consensus.'
        )
    if summary['attempts']:
        sentences.append(
            f'Of {counted(summary["attempts"], "scan")} with a final grade'
            + (f' or with no mask ({counts["no_mask"]})' if counts['no_mask'] else '')
            + f', {were(summary["successes"])} good or fair ({summary["success_rate"]:.1%}).'
        )
    return ' '.join(sentences)
