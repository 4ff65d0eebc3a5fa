"""The 2D U-Net of Wang et al. (2021), which sees a slice with its two neighbours."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

SLICES = 3


class TriplanarUNet(nn.Module):
    """Gives the logits of background and brain in the middle slice, whatever its plane."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(_unit(a, b) for a, b in pairwise([SLICES, *widths]))
        self.ups = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, 2) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_unit(2 * width, width) for width in widths[:-1])
        self.classifier = nn.Conv2d(widths[0], 2, 1)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, blocks: Tensor) -> Tensor:
        skips = [self.encoders[0](blocks)]
        for encoder in self.encoders[1:]:
            skips.append(encoder(F.max_pool2d(skips[-1], 2)))
        features = skips.pop()
        for up, decoder in zip(reversed(self.ups), reversed(self.decoders), strict=True):
            features = decoder(torch.cat([skips.pop(), F.relu(up(features))], 1))
        logits: Tensor = self.classifier(features)
        return logits.float()


def _unit(inputs: int, width: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for channels in (inputs, width):
        convolution = nn.Conv2d(channels, width, 3, padding=1, bias=False)
        layers += [convolution, nn.BatchNorm2d(width), nn.LeakyReLU(inplace=True)]
    return nn.Sequential(*layers)
