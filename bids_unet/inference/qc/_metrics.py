"""Measure the QC metrics of a segmentation."""

from itertools import product

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array, sample_linear
from bids_unet.image._overlap import dice
from bids_unet.inference.qc._expected_dice import estimator
from bids_unet.inference.qc._lattice import GM, WM, Lattice, sample_lattice
from bids_unet.inference.steps._align import AlignmentResult
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._store import Model

_FAINT = 0.25  # of the brain's median intensity
_FEWEST_ON_A_FACE = 50
_ALIKE = 0.7  # a correlation
_ACROSS_THE_EDGE = (-4 / 3, -2 / 3, 0, 2 / 3, 4 / 3)  # in steps of the lattice
_FEWEST_POINTS = 20
_MAD_TO_SD = 1.4826


def measure_qc_metrics(
    model: Model, alignment_result: AlignmentResult, labelling: Labelling
) -> dict[str, float]:
    """Measure the evidence about the mask, and about the tissues if there are any."""
    lattice = sample_lattice(model, alignment_result, labelling)
    metrics = _measure_fit(alignment_result, labelling) | _measure_mask(lattice)
    wraps = _wraps_round(alignment_result.aligned.scan.voxels, labelling.mask)
    metrics['wrapped'] = metrics['beyond_view'] * wraps
    if labelling.five.size:
        metrics |= _measure_tissues(lattice)
    return metrics


def with_expected_dice(metrics: dict[str, float], labelling: Labelling) -> dict[str, float]:
    expected = {}
    if not labelling.is_supplied:
        expected['expected_mask_dice'] = estimator('mask').dice(metrics)
    if labelling.five.size:
        expected['expected_gm_dice'] = estimator('gm').dice(metrics)
    # The estimators judge what is in view, and cannot know of a part that wrapped round.
    ceiling = 2 * (1 - metrics['wrapped']) / (2 - metrics['wrapped'])
    return {name: ceiling * value for name, value in expected.items()} | metrics


def _measure_fit(alignment_result: AlignmentResult, labelling: Labelling) -> dict[str, float]:
    """Collect the metrics that the steps of the segmentation leave behind."""
    localisation, aligned, *_ = alignment_result
    scan, alignment = aligned.scan, aligned.alignment
    scales = np.linalg.svd(alignment.from_atlas[:3, :3], compute_uv=False)
    metrics = {
        'atlas_fit': alignment.fit,
        'locator_fit': localisation.alignment.fit,
        'recognition': localisation.uprightness,
        'stretch': scales[0] / scales[-1],
        'edge_uncertainty': labelling.doubtful_voxels / labelling.size,
        'finest_voxel': scan.grid.spacing.min() / alignment.scale,
    }
    if labelling.five.size:
        belief, is_gray = labelling.five_maps[GM], labelling.five == GM + 1
        expected = 2 * belief[is_gray].sum() / (belief.sum() + is_gray.sum() + 1e-6)
        metrics['gm_uncertainty'] = 1 - expected
    return {name: float(value) for name, value in metrics.items()}


def _measure_mask(lattice: Lattice) -> dict[str, float]:
    """Compare the mask with the image, the atlas and the earlier looks at the scan."""
    image, seen, mask, _, atlas, first_look, first_pass = lattice
    level = float(np.median(image[mask])) if mask.any() else np.inf
    expected, first = atlas.sum(0) > 0.5, first_pass.sum(0)
    tissue = (atlas[:-1].sum(0) > 0.5) & seen
    certainty = np.maximum(first_pass[:-1].max(0), 1 - first_pass[:-1].sum(0))
    return {
        'mask_agreement': dice(mask, (first_look.sum(0) > 0.5) & seen),
        'pass_agreement': dice(mask, first > 0.5),
        'atlas_overlap': dice(mask, expected & seen),
        'tissue_uncertainty': _share(1 - certainty[first > 0.5]),
        'weak_edge': _share(_contrast_along_edge(image, mask, seen) < _FAINT * level),
        'signal_loss': _share(_bulk_of((image < _FAINT * level) & tissue)[tissue]),
        'beyond_view': _share(~seen[expected]),
    }


def _measure_tissues(lattice: Lattice) -> dict[str, float]:
    """Compare the gray matter with the image, the atlas and the earlier looks at the scan."""
    gray, white = (lattice.five == tissue + 1 for tissue in (GM, WM))
    atlas, first_pass = lattice.atlas * lattice.seen, lattice.first_pass
    was_gray = (first_pass.argmax(0) == GM) & (first_pass.sum(0) > 0.5)
    is_expected = (atlas.argmax(0) == GM) & (atlas.sum(0) > 0.5)
    look = lattice.first_look * lattice.seen
    return {
        'gm_agreement': dice(gray, was_gray),
        'gm_locator_agreement': dice(gray, (look.argmax(0) == GM) & (look.sum(0) > 0.5)),
        'gm_atlas_overlap': dice(gray, is_expected),
        'gm_excess': abs(float(np.log((gray.sum() + 1) / (atlas[GM].sum() + 1)))),
        'tissue_contrast': _separation(lattice.image[gray], lattice.image[white]),
    }


def _wraps_round(voxels: Array, mask: Array) -> bool:
    """Tell whether a face that cuts the brain is as like the opposite one as its neighbour."""
    for axis, step in product(range(3), (1, -1)):
        slices, cuts = (np.moveaxis(one, axis, 0)[::step] for one in (voxels, mask))
        face, opposite, near, far = (slices[index][cuts[0]] for index in (0, -1, 1, 4))
        if len(face) < _FEWEST_ON_A_FACE or not np.ptp(face) or not np.ptp(opposite):
            continue
        # The two ends of a slab look alike too, but both are in its mask.
        if cuts[-1][cuts[0]].mean() > 0.25:
            continue
        seam, one_step, four_steps = (np.abs(face - one).mean() for one in (opposite, near, far))
        # Thick slices all differ alike, so the seam must also be a better match than a far slice.
        is_seamless = seam < min(1.5 * one_step, 0.8 * four_steps)
        # A brain with little contrast leaves it to the head round it to show the likeness.
        whole, two_steps = (_correlation(slices[0], slices[index]) for index in (-1, 2))
        if is_seamless and (
            _correlation(face, opposite) > _ALIKE or whole > max(two_steps, _ALIKE)
        ):
            return True
    return False


def _correlation(first: Array, second: Array) -> float:
    return float(np.corrcoef(first.ravel(), second.ravel())[0, 1]) if np.ptp(second) else 0.0


def _bulk_of(region: Array) -> Array:
    """Leave out what is thin, such as a sulcus or the rim that stripping took."""
    return np.asarray(ndimage.binary_opening(region, np.ones((3, 3, 3), bool)))


def _separation(first: Array, second: Array) -> float:
    """Return the difference of two tissues' medians, over their robust standard deviation."""
    if min(len(first), len(second)) < _FEWEST_POINTS:
        return 0.0
    middles = [np.median(one) for one in (first, second)]
    spreads = [np.median(np.abs(v - m)) for v, m in zip((first, second), middles, strict=True)]
    return float(abs(middles[0] - middles[1]) / (_MAD_TO_SD * np.mean(spreads) + 1e-6))


def _contrast_along_edge(image: Array, mask: Array, seen: Array) -> Array:
    """Measure the range of intensity across each surface voxel that the view does not cut."""
    edge = mask & ~ndimage.binary_erosion(mask | ~seen)
    if not edge.any():
        return np.zeros(0)
    smooth = ndimage.gaussian_filter(mask.astype(np.float32), 1, mode='nearest')
    normals = np.stack([slope[edge] for slope in np.gradient(smooth)], 1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-6
    points = np.argwhere(edge) + np.multiply.outer(_ACROSS_THE_EDGE, normals)
    return np.asarray(np.ptp(sample_linear(image, points), axis=0))


def _share(is_bad: Array) -> float:
    """Return the mean, or the worst value if there is nothing to measure."""
    return float(is_bad.mean()) if is_bad.size else 1.0
