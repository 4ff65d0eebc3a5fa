"""The scans of a study, their outliers, and the order in which to look at them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from urllib.parse import quote

import numpy as np

from bids_unet._qc_metrics import ALL_METRICS
from bids_unet.reports._record import ScanRecord

BRAIN_VOLUME = 'mask_brain_mm3'
FEWEST_FOR_OUTLIERS = 8
OUTLIER_SCORE = 3.5
_MAD_TO_SD = 1.4826
# Good scans differ by less than this, and it means nothing.
_SMALLEST_METRIC_SPREAD = 0.01
_SMALLEST_VOLUME_SPREAD = 0.03
_WORST_FIRST = ('error', 'fail', 'review', 'unchecked', 'pass')


@dataclass
class StudyScan:
    name: str  # the start of its outputs' names
    subject: str
    figures_dir: str  # from the pages' folder
    record: ScanRecord
    outlier_in: dict[str, float] = field(default_factory=dict)  # by column, its score

    @property
    def link(self) -> str:
        return f'{quote(self.subject)}.html#{quote(self.record.name)}'

    @property
    def cohort(self) -> str:
        """Only scans of one species and contrast are compared."""
        return f'{self.record.species.capitalize()}, {self.record.contrast}'

    @cached_property
    def values(self) -> dict[str, float]:
        volumes = {volume_column(group, name): mm3 for group, _, name, mm3 in self.record.volumes}
        return self.record.quality | volumes


def volume_column(segmentation: str, label: str, unit: str = 'mm3') -> str:
    return re.sub(r'\W+', '_', f'{segmentation} {label} {unit}').lower()


def by_cohort(scans: Sequence[StudyScan]) -> dict[str, list[StudyScan]]:
    cohorts: dict[str, list[StudyScan]] = {}
    for scan in scans:
        if not scan.record.error:
            cohorts.setdefault(scan.cohort, []).append(scan)
    return dict(sorted(cohorts.items()))


def screened_columns(scans: Sequence[StudyScan]) -> dict[str, str]:
    """Title the columns to find outliers in. Regions and lesions vary too much by nature."""
    volumes = {
        volume_column(group, name): name
        for scan in scans
        for group, _, name, _ in scan.record.volumes
        if group in ('mask', 'intracranial', 'tissues')
    }
    return volumes | {name: one.title for name, one in ALL_METRICS.items() if one.is_screened}


def mark_outliers(scans: Sequence[StudyScan]) -> None:
    """Mark outliers by their distance from the median, in robust standard deviations."""
    for cohort in by_cohort(scans).values():
        for column in screened_columns(cohort):
            members = [scan for scan in cohort if column in scan.values]
            if len(members) < FEWEST_FOR_OUTLIERS or column == 'concern':
                continue
            values = np.array([scan.values[column] for scan in members])
            middle = np.median(values)
            is_volume = column not in ALL_METRICS
            least = _SMALLEST_VOLUME_SPREAD * middle if is_volume else _SMALLEST_METRIC_SPREAD
            spread = max(_MAD_TO_SD * np.median(np.abs(values - middle)), least, 1e-12)
            for scan, score in zip(members, (values - middle) / spread, strict=True):
                if abs(score) > OUTLIER_SCORE:
                    scan.outlier_in[column] = float(score)


def worst_first(scans: Sequence[StudyScan]) -> list[StudyScan]:
    def rank(scan: StudyScan) -> tuple[int, bool, float]:
        status, concern = scan.record.status, scan.record.quality.get('concern', 0)
        return _WORST_FIRST.index(status), status == 'pass' and not scan.outlier_in, -concern

    return sorted(scans, key=rank)
