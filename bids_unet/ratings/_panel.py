"""Merge raters' grades as Wang et al. did: alone first, then together where they differ."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from bids_unet.ratings._files import GRADES, Grade, Rating

CONSENSUS = 'consensus'  # the name under which disagreements are settled
SUCCESSES = ('good', 'fair')
_EXTENSION = re.compile(r'\.(nii(\.gz)?|html|json)$')


class RatedMask(NamedTuple):
    source: str
    digest: str
    is_supplied: bool = False  # then a rating that names no mask may be of the one it replaced


class PairAgreement(NamedTuple):
    first: str
    second: str
    scans: int
    same_grade: float
    kappa: float
    weighted_kappa: float


@dataclass
class Panel:
    ratings: dict[str, dict[str, Rating]] = field(default_factory=dict)  # by scan, then rater
    set_aside: list[str] = field(default_factory=list)  # why some do not count

    @property
    def raters(self) -> list[str]:
        return sorted({rater for scan in self.ratings for rater in self.grades(scan)})

    def grades(self, scan: str) -> dict[str, Grade]:
        """Return the scan's grades that were given independently, by rater."""
        ratings = self.ratings.get(scan, {}).items()
        return {rater: r.grade for rater, r in ratings if r.grade and rater != CONSENSUS}

    def consensus(self, scan: str) -> Grade | Literal['unsettled'] | None:
        if (settled := self.ratings.get(scan, {}).get(CONSENSUS)) and settled.grade:
            return settled.grade
        grades = set(self.grades(scan).values())
        return 'unsettled' if len(grades) > 1 else next(iter(grades), None)

    def pair_agreements(self) -> list[PairAgreement]:
        pairs = []
        for first, second in combinations(self.raters, 2):
            if shared := self._rated_by([first, second]):
                same = float(np.mean([one == other for one, other in shared]))
                kappas = (_cohen_kappa(shared, weights) for weights in (None, 'linear'))
                pairs.append(PairAgreement(first, second, len(shared), same, *kappas))
        return pairs

    def overall_agreement(self) -> tuple[float, int]:
        """Return Fleiss' kappa, and the number of scans that every rater graded."""
        shared = self._rated_by(self.raters)
        return fleiss_kappa(shared), len(shared)

    def _rated_by(self, raters: Sequence[str]) -> list[list[Grade]]:
        by_scan = (self.grades(scan) for scan in self.ratings)
        return [[one[rater] for rater in raters] for one in by_scan if one.keys() >= set(raters)]


def merge_ratings(ratings: Iterable[Rating], masks: Mapping[str, RatedMask]) -> Panel:
    """Merge the ratings into a panel. Of one rater's ratings of one mask, the latest counts."""
    scans = {_plain(mask.source): scan for scan, mask in masks.items()}
    scans |= {_plain(scan): scan for scan in masks}
    spellings, panel = {CONSENSUS: CONSENSUS}, Panel()
    candidates: dict[tuple[str, str], list[Rating]] = {}
    for rating in ratings:
        rater = spellings.setdefault(rating.rater.lower(), rating.rater)
        if scan := scans.get(_plain(rating.scan)):
            candidates.setdefault((scan, rater), []).append(rating)
        else:
            panel.set_aside.append(f'{rater} rated {rating.scan}, which has no mask here.')
    for (scan, rater), given in sorted(candidates.items()):
        digests = [masks[scan].digest, *[''] * (not masks[scan].is_supplied)]
        current = [rating for rating in given if rating.mask.lower() in digests]
        latest_time = max((rating.time for rating in current), default=None)
        latest = [rating for rating in current if rating.time == latest_time]
        if not latest and not all(rating.mask for rating in given):
            panel.set_aside.append(
                f'{rater} rated {scan} without naming a mask, and a corrected one has taken the '
                f"model's place. Rate it again, or give the rating the mask {masks[scan].digest}."
            )
        elif not latest:
            panel.set_aside.append(f'{rater} rated another mask of {scan}. Rate it again.')
        elif len({rating.grade for rating in latest}) > 1:
            panel.set_aside.append(f'{rater} gave {scan} two grades. Keep one of them.')
        else:
            panel.ratings.setdefault(scan, {})[rater] = latest[-1]
    return panel


def success_rate(grades: Counter[str], without_mask: int) -> tuple[int, int]:
    """Count the successes and the attempts. A scan that gave no mask is a failure."""
    return sum(grades[g] for g in SUCCESSES), sum(grades[g] for g in GRADES) + without_mask


def fleiss_kappa(grades_by_scan: Sequence[Sequence[Grade]]) -> float:
    if not grades_by_scan or (raters := len(grades_by_scan[0])) < 2:
        return np.nan
    counts = np.array([[grades.count(grade) for grade in GRADES] for grades in grades_by_scan])
    observed = (counts * (counts - 1)).sum(1).mean() / (raters * (raters - 1))
    chance = np.square(counts.sum(0) / counts.sum()).sum()
    return float((observed - chance) / (1 - chance)) if chance < 1 else np.nan


def _cohen_kappa(pairs: Sequence[Sequence[Grade]], weights: str | None) -> float:
    from sklearn.metrics import cohen_kappa_score

    with warnings.catch_warnings(action='ignore'):  # undefined if only one grade was ever given
        return float(cohen_kappa_score(*zip(*pairs, strict=True), labels=GRADES, weights=weights))


def _plain(name: str) -> str:
    return _EXTENSION.sub('', name.lower().rpartition('/')[2])
