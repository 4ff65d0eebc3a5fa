"""Reasons to doubt a published method's result, beyond those that any result may have."""

from bids_unet._qc_metrics import MASK_AGAINST_HOST, TISSUE_AGAINST_HOST
from bids_unet._quality import FAIL, REVIEW, Finding, Limits
from bids_unet.image._geometry import Array
from bids_unet.image._overlap import dice
from bids_unet.inference.published._deformation import Deformation
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._labels import FIVE_TISSUES


def check_against_host(
    method_labels: Labelling, host_labels: Labelling, deformation: Deformation | None
) -> tuple[Finding, ...]:
    findings = _disagreement('Brain mask', method_labels.mask, host_labels.mask, MASK_AGAINST_HOST)
    first, second = (one.spread(one.five) for one in (method_labels, host_labels))
    # CSF is left out: it is a thin rim, and differs with the convention of the mask.
    for code, name, _ in FIVE_TISSUES[:-1]:
        findings += _disagreement(name, first == code, second == code, TISSUE_AGAINST_HOST)
    if deformation and not (smallest := deformation.determinants.min()) > 0:
        text = f'The deformation folds (its Jacobian falls to {smallest:.2g}).'
        findings.append(
            Finding(FAIL, f'{text} Train the model with a higher stiffness.', 'tissues')
        )
    return tuple(findings)


def _disagreement(
    name: str, method_labels: Array, host_labels: Array, limits: Limits
) -> list[Finding]:
    found = limits.weigh(dice(method_labels, host_labels, if_empty=1.0))
    return [found._replace(text=f'{name}: {found.text}')] if found.concern > REVIEW else []
