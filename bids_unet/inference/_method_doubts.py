"""Reasons to doubt a published method's result, beyond those that any result may have."""

from bids_unet.inference._deformation import Deformation
from bids_unet.inference._labelling import Labelling
from bids_unet.inference._verdict import FAIL, REVIEW, Finding

# Below the first a result is for review, and below the second it fails.
_MASK_DICE = (0.94, 0.85)
_SAME_TISSUE = (0.7, 0.55)


def doubts_of_method(
    ours: Labelling, hosts: Labelling, deformation: Deformation | None
) -> tuple[Finding, ...]:
    shared = ours.mask & hosts.mask
    same = ours.three[shared[ours.mask]] == hosts.three[shared[hosts.mask]]
    dice = 2 * len(same) / (len(ours.three) + len(hosts.three))
    share = same.sum() / max(len(same), 1)
    remedy = 'Check the contours, and that the method was trained long enough on such scans.'
    findings = [
        Finding(REVIEW + (review - value) / (review - fail), f'{text} {remedy}')
        for value, (review, fail), text in (
            (dice, _MASK_DICE, f"The method's mask differs from its host's (Dice {dice:.3f})."),
            (share, _SAME_TISSUE, f"Only {share:.0%} of voxels have the host's tissue."),
        )
        if value < review
    ]
    if deformation and not (smallest := deformation.determinants.min()) > 0:
        text = f'The deformation folds (its Jacobian falls to {smallest:.2g}).'
        findings.append(Finding(FAIL, f'{text} Train the model with a higher stiffness.'))
    return tuple(findings)
