"""Align and classify a scan whose brain mask the user supplied."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import ndimage

from bids_unet.image._geometry import Array, bounding_box, resample
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._align import AlignmentResult, NoBrainError, align_to_atlas
from bids_unet.inference.steps._bias import fit_bias
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import Labelling, outline, tissue_probabilities
from bids_unet.inference.steps._segmenter import AlignedScan, Prediction
from bids_unet.models._labels import FIVE_TO_THREE, Structures, tissue_codes
from bids_unet.models._store import Model

# With such a fit to the atlas, and such a share of the mask, the model has found that brain.
_GOOD_FIT, _GOOD_SHARE = 0.95, 0.8
_LEAST_SHARE = 0.3
_GM, _WM, _CSF = range(3)
_FEWEST_VOXELS = 20  # to measure a tissue's intensity on
_MAD_TO_SD = 1.4826
_UNLIKE = 3.0  # standard deviations
_THICK_VOXEL = 3.0  # in atlas units
_MUCH_TISSUE = 0.02  # of the mask


def align_to_mask(
    scan: Scan, model: Model, overrides: GeometryOverrides, stored_mask: Array
) -> AlignmentResult | None:
    """Align the atlas with the brain in a mask, which has the axis order of the scan's file.

    The whole head is tried first, so that corrected scans are treated as the others of a study
    are. Where that goes badly, the scan is stripped with the mask. None if both show no brain.
    """
    stripped = replace(scan, voxels=scan.voxels * scan.in_own_order(stored_mask))
    best, best_score = None, 0.0
    for shown in (scan, stripped):
        with suppress(NoBrainError):
            found = align_to_atlas(shown, model, overrides)
            inside = _on_estimate(found, stored_mask)
            share = (inside & (found.estimate.probabilities[0] < 0.5)).sum() / max(inside.sum(), 1)
            fit = found.aligned.alignment.fit
            if share > _LEAST_SHARE and share * fit > best_score:
                best, best_score = found, share * fit
            if fit > _GOOD_FIT and share > _GOOD_SHARE:
                break
    return best and _with_bias_inside(best, model, stored_mask)


def whole_head(found: AlignmentResult, scan: Scan) -> Scan | None:
    """Return the aligned scan as it was before `align_to_mask` stripped it, if that did."""
    shown = found.aligned.scan
    voxels = scan.with_linear(shown.linear).voxels
    return None if np.array_equal(voxels, shown.voxels) else replace(shown, voxels=voxels)


def predict_within(
    found: AlignmentResult, mask: Array, structures: Structures, mask_only: bool = False
) -> Prediction:
    """Classify the voxels of a mask, and no others."""
    usual = found.predict(mask_only)
    own_mask = outline(usual).mask
    if mask_only:
        return Prediction(mask, np.zeros((0, 0)), np.zeros(0), own_mask=own_mask)
    prediction = found.aligned.predict_all(mask, usual)
    if (mask & ~own_mask).any():
        _find_missed_tissue(found.aligned, prediction, own_mask[mask], structures)
    return replace(prediction, own_mask=own_mask)


def describe_additions(labelling: Labelling) -> tuple[str, ...]:
    """Warn if much tissue was labelled by its intensity alone."""
    if labelling.own_mask is None or not labelling.three.size:
        return ()
    share = np.mean(~labelling.own_mask[labelling.mask] & (labelling.three != _CSF + 1))
    text = (
        f'About {share:.0%} of the supplied mask is tissue that the model did not take for brain. '
        'It was labelled by its intensity, so its tissues and regions are rough.'
    )
    return (text,) if share > _MUCH_TISSUE else ()


def _on_estimate(found: AlignmentResult, stored_mask: Array) -> Array:
    scan = found.aligned.scan
    return resample(scan.in_own_order(stored_mask), scan.grid, found.estimate.grid) > 0.5


def _with_bias_inside(found: AlignmentResult, model: Model, stored_mask: Array) -> AlignmentResult:
    """Fit the bias field again, without what the user took out of the brain."""
    estimate, earlier = found.estimate, found.aligned
    inside = replace(estimate, image=estimate.image * _on_estimate(found, stored_mask))
    if not (bias := fit_bias(inside, model.spec.structures)):
        return found
    aligned = AlignedScan(earlier.scan, model, earlier.alignment, bias)
    aligned.network = earlier.network
    return found._replace(aligned=aligned)


def _find_missed_tissue(
    aligned: AlignedScan, prediction: Prediction, is_own: Array, structures: Structures
) -> None:
    """Change the probabilities of the voxels that the user added, in place.

    The network takes them for background, which inside a mask counts as fluid. Those that have
    the intensity of gray or white matter become the nearest such structure instead.
    """
    probabilities, box = prediction.probabilities, bounding_box(prediction.where)
    mask, scan = prediction.where[box], aligned.scan
    intensities = aligned.bias.correct(scan.voxels[box], scan.grid.cropped(box))[mask]
    tissues = tissue_probabilities(probabilities, structures)[0].argmax(0)
    is_known = is_own & (tissues != _CSF)
    if not is_known.any():
        return
    added = np.flatnonzero(~is_own)
    members = [intensities[is_own & (tissues == tissue)] for tissue in (_GM, _WM, _CSF)]
    likelihoods = np.stack([_likelihood(intensities[added], values) for values in members])
    # What is unlike every tissue, such as bone or air, stays fluid.
    floor = np.exp(-(_UNLIKE**2) / 2) / (np.std(intensities[is_known]) + 1e-6)
    solid = likelihoods[:_CSF].max(0)

    known = np.zeros(mask.shape, bool)
    known[mask] = is_known
    likeness = known.astype(np.float32)
    likeness.flat[np.flatnonzero(mask)[added]] = solid / (solid + likelihoods[_CSF] + floor)
    # Dura, and voxels that mix fluid with bone, can have that intensity too, but are thin.
    cross = ndimage.generate_binary_structure(3, 1)[
        tuple(slice(None) if side < _THICK_VOXEL else slice(1, 2) for side in prediction.spacing)
    ]
    thick = ndimage.binary_dilation(ndimage.binary_erosion(likeness > 0.5, cross), cross, 2)
    moved = probabilities[0, added] * (likeness * thick)[mask][added]

    nearest = ndimage.distance_transform_edt(
        ~known, prediction.spacing, return_distances=False, return_indices=True
    )
    numbers = np.cumsum(mask, dtype=np.int32).reshape(mask.shape) - 1
    neighbours = numbers[tuple(index[mask][added] for index in nearest)]
    rows = np.array([_CSF + 1, *FIVE_TO_THREE])[tissue_codes(structures)] - 1
    shares = probabilities[:, neighbours] * (likelihoods[rows] + floor) * (rows != _CSF)[:, None]
    probabilities[:, added] += moved * shares / shares.sum(0)
    probabilities[0, added] -= moved


def _likelihood(intensities: Array, members: Array) -> Array:
    """Return the density, up to a constant, of a Gaussian that is robustly fitted to `members`."""
    if len(members) < _FEWEST_VOXELS:
        return np.zeros_like(intensities)
    middle = np.median(members)
    spread = _MAD_TO_SD * np.median(np.abs(members - middle)) + 1e-6
    return np.asarray(np.exp(-np.square((intensities - middle) / spread) / 2) / spread)
