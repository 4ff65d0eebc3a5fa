"""Measure the QC metrics of a segmentation, on a coarse lattice in atlas space."""

from itertools import product

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array, block_mean, bounding_box, resample, sample_linear
from bids_unet.image._overlap import dice
from bids_unet.inference.steps._align import AlignmentResult
from bids_unet.inference.steps._labelling import Labelling, tissue_probabilities
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._store import Model

_FAINT = 0.25  # of the brain's median intensity
_FEWEST_ON_A_FACE = 50
_ACROSS_THE_EDGE = (-2, -1, 0, 1, 2)  # in steps of the lattice


def measure_qc_metrics(
    model: Model, alignment_result: AlignmentResult, labelling: Labelling
) -> dict[str, float]:
    """Measure each of `SCAN_METRICS`, but for the concern that sums them up."""
    localisation, aligned, estimate, _ = alignment_result
    scan, grid, alignment = aligned.scan, aligned.grid.coarsened(2), aligned.alignment
    seen, image = scan.covers(grid), block_mean(aligned.image, 2)
    box = bounding_box(labelling.mask, 2)
    mask = (resample(labelling.mask[box], scan.grid.cropped(box), grid) > 0.5) & seen
    first_look = resample(
        1 - localisation.estimate.probabilities[0], localisation.estimate.grid, grid
    )
    coarse_mask = (first_look > 0.5) & seen
    prior = tissue_maps(aligned.prior[:-1], model.spec.structures)
    faint = _FAINT * float(np.median(image[mask])) if mask.any() else np.inf
    scales = np.linalg.svd(alignment.from_atlas[:3, :3], compute_uv=False)
    beyond_view = _share(~seen[prior.sum(0) > 0.5])
    inside = estimate.probabilities[:, estimate.probabilities[0] < 0.5]
    qc_metrics = {
        'atlas_fit': alignment.fit,
        'locator_fit': localisation.alignment.fit,
        'recognition': localisation.uprightness,
        'mask_agreement': dice(mask, coarse_mask),
        'edge_uncertainty': labelling.doubtful_voxels / labelling.size,
        'tissue_uncertainty': _share(
            1 - tissue_probabilities(inside, model.spec.structures)[1].max(0)
        ),
        'weak_edge': _share(_contrast_along_edge(image, mask, seen) < faint),
        'signal_loss': _share(image[(prior[:-1].sum(0) > 0.8) & seen] < faint),
        'stretch': scales[0] / scales[-1],
        'beyond_view': beyond_view,
        'wrapped': beyond_view * _wraps_round(scan.voxels, labelling.mask),
        'finest_voxel': scan.grid.spacing.min() / alignment.scale,
    }
    return {name: float(value) for name, value in qc_metrics.items()}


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


def _wraps_round(voxels: Array, mask: Array) -> bool:
    """Tell whether a face that cuts the brain is as like the opposite one as its neighbour."""
    for axis, step in product(range(3), (1, -1)):
        slices, cut = np.moveaxis(voxels, axis, 0)[::step], np.moveaxis(mask, axis, 0)[::step][0]
        face, opposite, near, far = (slices[index][cut] for index in (0, -1, 1, 4))
        if len(face) < _FEWEST_ON_A_FACE or not np.ptp(face) or not np.ptp(opposite):
            continue
        seam, one_step, four_steps = (np.abs(face - one).mean() for one in (opposite, near, far))
        # Thick slices all differ alike, so the seam must also be a better match than a far slice.
        if seam < min(1.5 * one_step, 0.8 * four_steps) and np.corrcoef(face, opposite)[0, 1] > 0.7:
            return True
    return False


def _share(is_bad: Array) -> float:
    """Return the mean, or the worst value if there is nothing to measure."""
    return float(is_bad.mean()) if is_bad.size else 1.0
