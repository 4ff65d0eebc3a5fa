"""Reasons to doubt a published method's result, beyond those that any result may have."""

import numpy as np

from bids_unet.image._geometry import Array
from bids_unet.inference.published._deformation import Deformation
from bids_unet.inference.qc._thresholds import FAIL, REVIEW, Finding
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._labels import FIVE_TISSUES

# Dice with the host. Below the first a result is for review, and below the second it fails.
_MASK_LIMITS = (0.94, 0.85)
_TISSUE_LIMITS = (0.7, 0.3)


def check_against_host(
    method_labels: Labelling, host_labels: Labelling, deformation: Deformation | None
) -> tuple[Finding, ...]:
    findings = _disagreement('Brain mask', method_labels.mask, host_labels.mask, _MASK_LIMITS)
    first, second = (one.spread(one.five) for one in (method_labels, host_labels))
    # CSF is left out: it is a thin rim, and differs with the convention of the mask.
    for code, name, _ in FIVE_TISSUES[:-1]:
        findings += _disagreement(name, first == code, second == code, _TISSUE_LIMITS)
    if deformation and not (smallest := deformation.determinants.min()) > 0:
        text = f'The deformation folds (its Jacobian falls to {smallest:.2g}).'
        findings.append(Finding(FAIL, f'{text} Train the model with a higher stiffness.'))
    return tuple(findings)


def _disagreement(
    name: str, method_labels: Array, host_labels: Array, limits: tuple[float, float]
) -> list[Finding]:
    total = np.count_nonzero(method_labels) + np.count_nonzero(host_labels)
    dice = float(2 * np.count_nonzero(method_labels & host_labels) / total) if total else 1.0
    review, fail = limits
    text = (
        f'{name}: the method and its host disagree (Dice {dice:.3f}, below {review}). Check the '
        'contours, and that the method was trained long enough on such scans.'
    )
    return [Finding(REVIEW + (review - dice) / (review - fail), text)] if dice < review else []
