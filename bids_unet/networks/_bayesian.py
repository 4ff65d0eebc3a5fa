"""The network of Dalca et al. (2019), and the generative model whose parameters it predicts."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from bids_unet.image._interpolation import interpolate

# A stripped scan's background is exactly 0, and would otherwise have an infinite likelihood.
SMALLEST_VARIANCE = 0.03**2
# So that no class is impossible where the atlas is misplaced.
PRIOR_FLOOR = 1e-4
_SQUARINGS = 6
_SLOPE = 0.2
# A maximum over the whole image moves far with each step, and would shake the Gaussians.
_DAMPING = 0.2
STRIDE = 2  # of the lattice on which the deformation is computed


class Parameters(NamedTuple):
    velocity: Tensor  # (batch, 3, x, y, z), at every second voxel and in steps of that lattice
    means: Tensor  # (batch, Gaussian)
    variances: Tensor


class BayesianUNet(nn.Module):
    def __init__(self, gaussians: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(
            _convolution(a, b, stride=2) for a, b in pairwise([1 + gaussians, *widths])
        )
        self.decoders = nn.ModuleList(_convolution(a + b, a) for a, b in pairwise(widths))
        self.velocity = nn.Conv3d(widths[0], 3, 3, padding=1)
        self.statistics = nn.Sequential(
            _convolution(widths[0], widths[0], stride=2), nn.Conv3d(widths[0], 2 * gaussians, 1)
        )
        # Training starts from no deformation, and from the atlas's own estimate of the Gaussians.
        for parameter in (*self.velocity.parameters(), *self.statistics[-1].parameters()):
            nn.init.normal_(parameter, std=1e-5)
        self.to(memory_format=torch.channels_last_3d)  # type: ignore[call-overload]

    def forward(self, image: Tensor, atlas: Tensor) -> Parameters:
        """Predict the velocity field, and each Gaussian's mean and variance.

        `atlas` has one channel for each Gaussian, and may have a batch of one.
        """
        atlas = atlas.expand(len(image), -1, -1, -1, -1)
        features, skips = torch.cat([2 * image, atlas], 1), []
        for encoder in self.encoders:
            skips.append(features := encoder(features))
        skips.pop()
        for decoder in reversed(self.decoders):
            features = decoder(torch.cat([skips.pop(), F.interpolate(features, scale_factor=2)], 1))
        # With no motion on its faces, the field maps its box onto itself.
        velocity = F.pad(self.velocity(features).float()[..., 1:-1, 1:-1, 1:-1], (1,) * 6)
        pooled = self.statistics(features).float().flatten(2).amax(2)
        shifts, log_ratios = (_DAMPING * pooled).chunk(2, 1)

        # As corrections to the moments under the atlas, they need far fewer scans to learn.
        image, atlas = (volume[..., ::2, ::2, ::2] for volume in (image, atlas))
        means, variances = moments(image.flatten(1), atlas.flatten(2) ** 2)
        return Parameters(
            velocity,
            means + shifts * variances.sqrt(),
            variances * log_ratios.exp() + SMALLEST_VARIANCE,
        )


def _convolution(inputs: int, width: int, stride: int = 1) -> nn.Sequential:
    convolution = nn.Conv3d(inputs, width, 3, stride, padding=1)
    nn.init.kaiming_normal_(convolution.weight, _SLOPE)
    return nn.Sequential(convolution, nn.LeakyReLU(_SLOPE, inplace=True))


def moments(intensities: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """Compute each class's mean and variance, from `weights` (batch, class, point)."""
    weights = weights / (weights.sum(2, keepdim=True) + 1e-6)
    means = (weights * intensities[:, None]).sum(2)
    return means, (weights * (intensities[:, None] - means[..., None]).square()).sum(2)


def integrate(velocity: Tensor) -> Tensor:
    """Compute the displacement of exp(velocity), by scaling and squaring."""
    axes = [torch.arange(size, device=velocity.device) for size in velocity.shape[2:]]
    lattice = torch.cartesian_prod(*axes).float()
    displacement: Tensor = velocity / 2**_SQUARINGS
    for _ in range(_SQUARINGS):
        reached = lattice + displacement.flatten(2).transpose(1, 2)
        displacement = displacement + interpolate(displacement, reached).view(velocity.shape)
    return displacement


def deform(voxels: Tensor, displacement: Tensor) -> Tensor:
    """Return where in the atlas the image's `voxels` (batch, point, 3) belong."""
    return voxels + STRIDE * interpolate(displacement, voxels / STRIDE).transpose(1, 2)


def log_joint(intensities: Tensor, priors: Tensor, means: Tensor, variances: Tensor) -> Tensor:
    """Compute log(likelihood times prior) as (batch, class, point): equation 9's terms."""
    means, variances = means[..., None], variances[..., None]
    distances = (intensities[:, None] - means).square() / variances
    return (priors + PRIOR_FLOOR).log() - (distances + (2 * math.pi * variances).log()) / 2


def run_em(
    intensities: Tensor, priors: Tensor, means: Tensor, variances: Tensor, steps: int
) -> tuple[Tensor, Tensor]:
    """Fit the Gaussians to the brain's voxels. The first, the background's, stays at 0."""
    for _ in range(steps):
        means, variances = moments(
            intensities, log_joint(intensities, priors, means, variances).softmax(1)
        )
        means[:, 0], variances[:, 0] = 0, 0
        variances += SMALLEST_VARIANCE
    return means, variances


def negative_log_posterior(
    image: Tensor, atlas: Tensor, parameters: Parameters, voxels: Tensor, stiffness: float
) -> Tensor:
    """Estimate equation 8, over the number of voxels, at `voxels` (batch, point, 3)."""
    displacement = integrate(parameters.velocity)
    priors = interpolate(
        atlas.expand(len(image), -1, -1, -1, -1), deform(voxels, displacement), clamp=True
    )
    intensities = interpolate(image, voxels)[:, 0]
    evidence = log_joint(intensities, priors, parameters.means, parameters.variances).logsumexp(1)
    roughness = sum(displacement.diff(dim=axis).square().sum(1).mean() for axis in (2, 3, 4))
    return -evidence.mean() + stiffness * roughness
