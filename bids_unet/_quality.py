"""Findings about a result, and the verdicts that they add up to."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

Verdict = Literal['pass', 'review', 'fail']
Subject = Literal['mask', 'tissues']
VERDICTS: tuple[Verdict, ...] = ('pass', 'review', 'fail')
REVIEW, FAIL = 1.0, 2.0  # levels of concern
THICK_SLICE = 3.5  # in atlas units
_DIGITS = re.compile(r'\{:\.(\d)([f%g])\}')
_MOST_EXTRA_DIGITS = 6


class Assessment(NamedTuple):
    verdict: Verdict
    reasons: tuple[str, ...]
    caveats: tuple[str, ...]  # warnings that do not make the result doubtful
    qc_metrics: dict[str, float]
    mask_verdict: Verdict | None = None
    tissue_verdict: Verdict | None = None  # None without tissues


class Finding(NamedTuple):
    concern: float  # 0 is typical of a good scan
    text: str
    about: Subject = 'mask'


class Limits(NamedTuple):
    typical: float
    review: float
    fail: float
    text: str  # a template for the value and the limit for review
    about: Subject = 'mask'

    def weigh(self, value: float) -> Finding:
        """Put a value on the scale of concern, which is linear between the three limits."""
        typical, review, fail, text, about = self
        beyond = (value - review) / (fail - review)
        within = min((value - typical) / (review - typical), math.nextafter(REVIEW, 0))
        concern = FAIL if math.isnan(value) else REVIEW + beyond if beyond > 0 else within
        return Finding(concern, told_apart(text, value, review), about)


def told_apart(template: str, value: float, limit: float, *others: object) -> str:
    """Fill in a value and its limit, with enough digits that the value does not round to it."""
    if not (first := _DIGITS.search(template)):
        return template.format(value, limit, *others)
    for digits in range(int(first[1]), int(first[1]) + _MOST_EXTRA_DIGITS + 1):
        style = f'.{digits}{first[2]}'
        if format(value, style) != format(limit, style):
            break
    return _DIGITS.sub(f'{{:{style}}}', template, count=1).format(value, limit, *others)


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    return VERDICTS[int(min(max([0, *(finding.concern for finding in findings)]), FAIL))]


def conclude(
    findings: Sequence[Finding],
    caveats: Sequence[str],
    qc_metrics: Mapping[str, float],
    has_tissues: bool = False,
) -> Assessment:
    """Let the worst finding decide each verdict, and add its concern to the metrics."""
    of_mask = [finding for finding in findings if finding.about == 'mask']
    of_tissues = [finding for finding in findings if finding.about == 'tissues' and has_tissues]
    worst_first = sorted(of_mask + of_tissues, key=lambda finding: -finding.concern)
    return Assessment(
        verdict=verdict_of(worst_first),
        reasons=tuple(finding.text for finding in worst_first if finding.concern >= REVIEW),
        caveats=tuple(caveats),
        qc_metrics={'concern': max(worst_first[0].concern, 0), **qc_metrics},
        mask_verdict=verdict_of(of_mask),
        tissue_verdict=verdict_of(of_tissues) if has_tissues else None,
    )
