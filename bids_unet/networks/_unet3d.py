"""The 3D U-Net of Yeh (2023)."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

POSITIONS = 4  # the channels that may follow the image's


class UNet3d(nn.Module):
    """Gives one unbounded map for each tissue. The background is where they are all 0."""

    def __init__(self, inputs: int, tissues: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(_level(a, b) for a, b in pairwise([inputs, *widths]))
        self.decoders = nn.ModuleList(_level(a + b, a) for a, b in pairwise(widths))
        self.classifier = nn.Conv3d(widths[0], tissues, 1)
        # Random maps would take hundreds of steps to unlearn.
        for parameter in self.classifier.parameters():
            nn.init.zeros_(parameter)
        self.to(memory_format=torch.channels_last_3d)  # type: ignore[call-overload]

    def forward(self, image: Tensor) -> Tensor:
        # Centred, or half of the first filters would never pass their ReLU.
        skips = [self.encoders[0](4 * image - 2.5)]
        for encoder in self.encoders[1:]:
            skips.append(encoder(F.max_pool3d(skips[-1], 2)))
        features = skips.pop()
        for decoder in reversed(self.decoders):
            features = decoder(torch.cat([skips.pop(), F.interpolate(features, scale_factor=2)], 1))
        maps: Tensor = self.classifier(features)
        return maps.float()


def _level(inputs: int, width: int) -> nn.Sequential:
    layers: list[nn.Module] = []
    for channels in (inputs, width):
        layers += [nn.Conv3d(channels, width, 3, padding=1), nn.ReLU(True), nn.BatchNorm3d(width)]
    return nn.Sequential(*layers)
