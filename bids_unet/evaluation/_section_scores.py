"""Score the regions of one section, as Iqbal et al. (2019) did."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from bids_unet.evaluation._metrics import METRICS, Metric, region_metrics
from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import UNSCORED

_MATCHING_OVERLAP = 0.5  # Jaccard


class RegionScore(NamedTuple):
    code: int
    metrics: dict[str, float]
    reference_pixels: int
    prediction_pixels: int  # among those that are scored
    share: float  # of the reference's labelled pixels


def section_metrics(units: str) -> dict[str, Metric]:
    contours = "of the distances from each region's contour pixels to the other's nearest, pooled."
    return {
        'dice': Metric('Dice', 'Twice the overlap, over the sum of the two areas.'),
        'jaccard': METRICS['jaccard'],
        'hausdorff': Metric('Hausdorff', f'The largest {contours}', units),
        'hausdorff95': Metric('Hausdorff 95%', f'The 95th percentile {contours}', units),
        'contour_mean_distance': Metric('Contour mean distance', f'The mean {contours}', units),
    }


def score_section(
    reference: Array, prediction: Array, pixel: Sequence[float], scores: Mapping[int, float]
) -> tuple[list[RegionScore], float]:
    """Return each region's scores and the average precision. `pixel` is its width and height."""
    everywhere = _areas(prediction)
    prediction = np.where(reference == UNSCORED, 0, prediction)
    wanted, found = _areas(reference), _areas(prediction)
    regions, detections = [], []
    for code in sorted(wanted.keys() | found.keys()):
        metrics = region_metrics(reference == code, prediction == code, np.diag(pixel[::-1]))
        if 'mean_surface_distance' in metrics:
            metrics['contour_mean_distance'] = metrics.pop('mean_surface_distance')
        share = wanted.get(code, 0) / max(sum(wanted.values()), 1)
        regions.append(RegionScore(code, metrics, wanted.get(code, 0), found.get(code, 0), share))
        # One that lies mostly where nothing is scored cannot be called false.
        if code in found and (code in wanted or found[code] > everywhere[code] / 2):
            detections.append((scores.get(code, 1.0), metrics['jaccard'] >= _MATCHING_OVERLAP))
    return regions, average_precision(detections, len(wanted))


def average_precision(detections: Sequence[tuple[float, bool]], wanted: int) -> float:
    """Integrate the envelope of precision over recall, from (score, is right) pairs."""
    if not wanted or not detections:
        return 0.0 if wanted else np.nan
    scores, is_right = np.array(detections).T
    kept = scores >= np.unique(scores)[::-1, None]
    hits = kept @ is_right
    envelope = np.maximum.accumulate((hits / kept.sum(1))[::-1])[::-1]
    return float(np.diff(hits, prepend=0) @ envelope / wanted)


def _areas(labels: Array) -> dict[int, int]:
    # Row by row, as counting widens the codes to eight bytes each.
    counts = np.sum([np.bincount(row, minlength=UNSCORED + 1) for row in labels], 0)
    return {code: int(counts[code]) for code in range(1, UNSCORED) if counts[code]}
