"""The rows of the comparison that need no training."""

from dataclasses import replace

import numpy as np
import torch

from bids_unet.image._geometry import transform
from bids_unet.inference.published._input import sum_by_gaussian
from bids_unet.inference.steps._labelling import label_voxels, label_within
from bids_unet.networks._bayesian import SMALLEST_VARIANCE, log_joint, moments, run_em

_EM_STEPS = 20
_EM_POINTS = 50_000


def _prior(model, aligned, where):
    to_atlas = np.linalg.inv(aligned.alignment.from_atlas) @ aligned.scan.grid.affine
    prior = model.atlas.prior(transform(to_atlas, np.argwhere(where)))
    return prior[:-1], prior[-1] > 0


def atlas_alone(model, aligned, candidates):
    prior, on_right = _prior(model, aligned, candidates)
    mask = np.zeros_like(candidates)
    mask[candidates] = is_brain = prior[0] < 0.5
    return label_within(mask, mask, prior[:, is_brain], on_right[is_brain], model.spec.structures)


def atlas_and_em(model, aligned, mask):
    """Fit the Bayesian `model`'s Gaussians to the scan by EM, with no deformation."""
    structures, scan = model.spec.structures, aligned.scan
    gaussians = model.spec.method.network.gaussian_of_classes(structures)
    prior, on_right = _prior(model, aligned, mask)
    prior = torch.from_numpy(prior)[None]
    intensities = torch.from_numpy(aligned.bias.correct(scan.voxels, scan.grid)[mask])[None]

    some = slice(None, None, 1 + len(on_right) // _EM_POINTS)
    shared = sum_by_gaussian(prior[0, :, some].numpy(), gaussians)
    means, variances = moments(intensities[:, some], shared)
    means[:, 0], variances[:, 0] = 0, SMALLEST_VARIANCE
    means, variances = run_em(intensities[:, some], shared, means, variances, _EM_STEPS)
    joint = log_joint(intensities, prior, means[:, gaussians], variances[:, gaussians])
    posterior = joint[0].softmax(0).numpy()
    winners = np.arange(len(posterior))[:, None] == posterior.argmax(0)
    return label_within(mask, mask, posterior, on_right, structures, winners)


def with_gaussians(model, aligned, prediction):
    """Take the default model's odds of cortex and WM as a prior for Dalca's likelihood."""
    names = list(model.spec.structures)
    rows = [1 + names.index('cortex'), 1 + names.index('white_matter')]
    image = aligned.bias.correct(aligned.scan.voxels, aligned.scan.grid)
    intensities = torch.from_numpy(image[prediction.where])[None]
    prior = torch.from_numpy(prediction.probabilities[rows])[None]
    likelihood = log_joint(intensities, torch.ones_like(prior), *moments(intensities, prior))
    # At half weight, as the network has seen the intensities already.
    shares = ((prior + 1e-9).log() + likelihood / 2).softmax(1)
    probabilities = prediction.probabilities.copy()
    probabilities[rows] = (shares * prior.sum(1))[0].numpy()
    return label_voxels(replace(prediction, probabilities=probabilities), model.spec.structures)
