"""Agreement between two regions, or two probability maps, on one grid."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, stats
from scipy.spatial import KDTree

from bids_unet.image._geometry import Array, bounding_box
from bids_unet.image._overlap import dice


class Metric(NamedTuple):
    title: str
    description: str
    units: str = ''


_SURFACES = "of the distances from each region's surface voxels to the other's nearest, pooled."
METRICS = {
    'dice': Metric('Dice', 'Twice the overlap, over the sum of the two volumes.'),
    'jaccard': Metric('Jaccard', 'The overlap, over the union.'),
    'hausdorff': Metric('Hausdorff', f'The largest {_SURFACES}', 'mm'),
    'hausdorff95': Metric('Hausdorff 95%', f'The 95th percentile {_SURFACES}', 'mm'),
    'mean_surface_distance': Metric('Mean surface distance', f'The mean {_SURFACES}', 'mm'),
    'pearson': Metric('Pearson', 'The correlation of two probability maps.'),
    'spearman': Metric('Spearman', 'Their rank correlation.'),
    'mse': Metric('MSE', 'Their mean squared difference.'),
}


def region_metrics(first: Array, second: Array, linear: Array) -> dict[str, float]:
    """Measure the overlap and the surface distances of two regions.

    `linear` takes voxel steps to millimetres. What is undefined is left out.
    """
    if not first.any() or not second.any():
        return {'dice': 0.0, 'jaccard': 0.0} if first.any() or second.any() else {}
    box = bounding_box(first | second)
    first, second = first[box], second[box]
    overlap, total = np.count_nonzero(first & second), int(first.sum() + second.sum())
    one, other = (_surface(region) @ linear.T for region in (first, second))
    distances = np.concatenate([KDTree(other).query(one)[0], KDTree(one).query(other)[0]])
    return {
        'dice': dice(first, second),
        'jaccard': overlap / (total - overlap),
        'hausdorff': float(distances.max()),
        'hausdorff95': float(np.percentile(distances, 95)),
        'mean_surface_distance': float(distances.mean()),
    }


def map_metrics(first: Array, second: Array) -> dict[str, float]:
    """Compare two probability maps at the same voxels."""
    if not first.size:
        return {}
    first, second = first.astype(float), second.astype(float)
    metrics = {'mse': float(np.square(first - second).mean())}
    if np.ptp(first) and np.ptp(second):
        metrics['pearson'] = float(stats.pearsonr(first, second).statistic)
        metrics['spearman'] = float(stats.spearmanr(first, second).statistic)
    return metrics


def _surface(region: Array) -> Array:
    return np.argwhere(region & ~ndimage.binary_erosion(region))
