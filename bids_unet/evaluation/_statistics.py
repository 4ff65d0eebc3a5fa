"""Summaries of scores, and tests between methods."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

from bids_unet.evaluation._metrics import METRICS
from bids_unet.image._geometry import Array

Row = dict[str, Any]
LABEL = ('segmentation', 'index', 'label')
_FEWEST_FOR_ICC = 3


def grouped(rows: Iterable[Row], *columns: str) -> dict[tuple[Any, ...], list[Row]]:
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[column] for column in columns), []).append(row)
    return groups


def by_label_and_metric(
    rows: Sequence[Row], metrics: Collection[str]
) -> Iterator[tuple[Row, dict[str, list[Row]]]]:
    """Yield what was measured, and each method's rows that have a value for it."""
    for label, of_label in sorted(grouped(rows, *LABEL).items()):
        for metric in metrics:
            if methods := grouped((row for row in of_label if metric in row), 'method'):
                measured = dict(zip(LABEL, label, strict=True), metric=metric)
                yield measured, {method: own for (method,), own in methods.items()}


def summarise(rows: Sequence[Row], metrics: Collection[str] = METRICS) -> list[Row]:
    summaries = []
    for measured, methods in by_label_and_metric(rows, metrics):
        for method, own in methods.items():
            values = np.array([row[measured['metric']] for row in own])
            quartiles = np.percentile(values, [0, 25, 50, 75, 100]).tolist()
            summaries.append(
                measured
                | {'method': method, 'scans': len(values), 'mean': float(values.mean())}
                | {'sd': float(values.std(ddof=1)) if len(values) > 1 else None}
                | dict(zip(('min', 'q1', 'median', 'q3', 'max'), quartiles, strict=True))
            )
    return summaries


def paired_tests(rows: Sequence[Row], metrics: Collection[str] = METRICS) -> list[Row]:
    """Compare the methods in pairs.

    Wilcoxon's signed-rank test. A subject's scans are not independent, so they count once.
    """
    tests = []
    for measured, methods in by_label_and_metric(rows, metrics):
        family: list[Row] = []
        for (one, ours), (other, theirs) in combinations(methods.items(), 2):
            differences = _subject_differences(ours, theirs, measured['metric'])
            if differences.size:
                statistic, p = stats.wilcoxon(differences) if differences.any() else (0, 1)
                family.append(
                    measured
                    | {'method': one, 'other': other, 'subjects': differences.size}
                    | {'median_difference': float(np.median(differences))}
                    | {'statistic': float(statistic), 'p': float(p)}
                )
        adjusted = holm([test['p'] for test in family])
        tests += [test | {'p_holm': p} for test, p in zip(family, adjusted, strict=True)]
    return tests


def summarise_retest(rows: Sequence[Row]) -> list[Row]:
    summaries = []
    for key, own in sorted(grouped(rows, *LABEL, 'method').items()):
        firsts = [pairs[0] for pairs in grouped(own, 'participant_id').values()]
        volumes = np.array([(row['first_mm3'], row['second_mm3']) for row in firsts])
        medians = {
            name: float(np.median(values))
            for name in ('volume_difference', *METRICS)
            if (values := [row[name] for row in own if name in row])
        }
        counts = {'pairs': len(own), 'subjects': len(firsts), 'icc': icc(volumes)}
        summaries.append(dict(zip((*LABEL, 'method'), key, strict=True)) | counts | medians)
    return summaries


def holm(p_values: Sequence[float]) -> list[float]:
    order = np.argsort(p_values)
    adjusted = np.maximum.accumulate(np.take(p_values, order) * np.arange(len(order), 0, -1))
    return [min(float(p), 1) for p in adjusted[np.argsort(order)]]


def icc(values: Array) -> float:
    """Compute ICC(2,1), the absolute agreement of single measurements, from (subject, session)."""
    subjects, sessions = values.shape
    if subjects < _FEWEST_FOR_ICC or not np.ptp(values):
        return np.nan
    between_subjects = sessions * values.mean(1).var(ddof=1)
    between_sessions = subjects * values.mean(0).var(ddof=1)
    residuals = values - values.mean(0) - values.mean(1, keepdims=True) + values.mean()
    error = np.square(residuals).sum() / ((subjects - 1) * (sessions - 1))
    drift = sessions * (between_sessions - error) / subjects
    return float((between_subjects - error) / (between_subjects + (sessions - 1) * error + drift))


def _subject_differences(ours: Sequence[Row], theirs: Sequence[Row], metric: str) -> Array:
    others: Mapping[str, float] = {row['scan']: row[metric] for row in theirs}
    subjects = grouped((row for row in ours if row['scan'] in others), 'participant_id')
    means = [
        np.mean([row[metric] - others[row['scan']] for row in own]) for own in subjects.values()
    ]
    # Rounding error must not break ties.
    return np.round(means, 12)
