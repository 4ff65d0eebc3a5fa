"""A U-Net that convolves at half resolution and classifies at arbitrary points."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, cast

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from bids_unet.image._interpolation import interpolate_around, interpolate_rows

_NEIGHBOURS = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))
_PRIOR_FLOOR = 0.01


class Encoding(NamedTuple):
    image: Tensor
    features: Tensor
    prior: Tensor | None


class PointUNet(nn.Module):
    """Gives each point a logit for every class, then one more.

    The segmenter's last is for being right of the midline, the locator's for being in an upright
    brain. There are no normalisation layers, so a patch and a whole brain are treated alike.
    """

    def __init__(self, classes: int, widths: Sequence[int], head: int, uses_atlas: bool) -> None:
        super().__init__()
        outputs = classes + 1
        self.size_multiple = 2 ** len(widths)
        self.image_stem = _Convolution(1, widths[0], 4, stride=2, padding=1)
        self.prior_stem = nn.Conv3d(outputs, widths[0], 1) if uses_atlas else None
        self.encoders = nn.ModuleList(
            nn.Sequential(*(_Residual(width) for _ in range(2 if level else 1)))
            for level, width in enumerate(widths)
        )
        self.downs = nn.ModuleList(_Convolution(a, b, 2, stride=2) for a, b in pairwise(widths))
        self.ups = nn.ModuleList(nn.Conv3d(b, a, 1) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_Residual(width) for width in widths[:-1])
        inputs = widths[0] + 1 + len(_NEIGHBOURS) + (outputs if uses_atlas else 0)
        self.head = nn.Sequential(nn.Linear(inputs, head), nn.SiLU(), nn.Linear(head, head))
        self.classifier = nn.Linear(head, outputs)

    def encode(self, image: Tensor, prior: Tensor | None) -> Encoding:
        """Run the U-Net on a whole image, for `classify` to read at any points.

        `image` is (batch, 1, x, y, z); `prior` is `Atlas.prior` at half that resolution.
        """
        image = _compress(image)
        features = self.image_stem(image.to(memory_format=torch.channels_last_3d))
        features = features.contiguous(memory_format=torch.channels_last_3d)
        if self.prior_stem is not None and prior is not None:
            prior = prior.contiguous(memory_format=torch.channels_last_3d)
            features = features.add_(_mix_channels(self.prior_stem, prior))
        skips = [self.encoders[0](features)]
        for down, encoder in zip(self.downs, self.encoders[1:], strict=True):
            skips.append(encoder(down(skips[-1])))
        features = skips.pop()
        for up, decoder in zip(reversed(self.ups), reversed(self.decoders), strict=True):
            enlarged = F.interpolate(_mix_channels(up, features), scale_factor=2.0)
            features = decoder(enlarged.add_(skips.pop()))
        return Encoding(image, features, prior)

    def classify(self, encoding: Encoding, voxels: Tensor, intensities: Tensor) -> Tensor:
        """Return logits (batch, point, output) at `voxels` of the encoded image.

        `intensities` are the scan's own at those points, which no resampling has blurred.
        """
        own = _compress(intensities)[:, None]
        around = interpolate_around(encoding.image, voxels, voxels.new_tensor(_NEIGHBOURS))
        coarse = [one for one in (encoding.features, encoding.prior) if one is not None]
        features, *priors = interpolate_rows(coarse, voxels / 2 - 0.25)
        fine = torch.cat([own, around - own], 1)
        inputs = torch.cat([features, fine.transpose(1, 2), *priors], -1)
        logits: Tensor = self.classifier(F.silu(self.head(inputs)))
        for prior in priors:
            start = [(prior[..., :-1] + _PRIOR_FLOOR).log(), 4 * prior[..., -1:]]
            logits = logits + torch.cat(start, -1)
        return logits

    @torch.no_grad()
    def inherit(self, other: 'PointUNet', matches: Sequence[int | None]) -> None:
        """Take the weights of a network that differs only in its structures.

        `matches` gives the index of each of our structures among the other's, or None.
        """
        shared = [(ours + 1, match + 1) for ours, match in enumerate(matches) if match is not None]
        channels = [(0, 0), *shared, (len(matches) + 1, other.classifier.out_features - 1)]
        ours, theirs = torch.tensor(channels).T
        weights = other.state_dict()
        for name, own in self.state_dict().items():
            given = weights[name].to(own.device)
            if name.startswith('classifier'):
                own[ours] = given[theirs]
            elif self.prior_stem is not None and name in ('prior_stem.weight', 'head.0.weight'):
                # The atlas's channels are the last inputs of these layers.
                first = own.shape[1] - self.classifier.out_features
                own[:, :first] = given[:, :first]
                own[:, first + ours] = given[:, first + theirs]
            else:
                own.copy_(given)


class _Convolution(nn.Conv3d):
    """Always predicts with oneDNN. For one small image, torch picks code that is 4 times slower."""

    def forward(self, input: Tensor) -> Tensor:
        if torch.is_grad_enabled() or not (input.is_cpu and torch.backends.mkldnn.is_available()):
            return super().forward(input)
        padding = cast(tuple[int, ...], self.padding)
        return torch.mkldnn_convolution(
            input, self.weight, self.bias, padding, self.stride, self.dilation, self.groups
        )


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.convolution = _Convolution(width, width, 3, padding=1)

    def forward(self, features: Tensor) -> Tensor:
        change = F.leaky_relu_(self.convolution(features), 0.1)
        return features + change if change.requires_grad else change.add_(features)


def _mix_channels(convolution: nn.Module, volumes: Tensor) -> Tensor:
    """Apply a 1 x 1 x 1 convolution. Torch's own moves the channels first, which slows the rest."""
    weight, bias = (convolution.get_parameter(name) for name in ('weight', 'bias'))
    return F.linear(volumes.movedim(1, -1), weight.flatten(1), bias).movedim(-1, 1)


def _compress(intensities: Tensor) -> Tensor:
    """Spread brain tissue (0 to 1) over a few units, and keep bright fat from dominating."""
    return intensities.clamp(0, 4).add_(1).log_().mul_(5).sub_(2.5)
