"""A 2D U-Net for a whole section, which also says whether it sees an upright brain."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn


class SectionUNet(nn.Module):
    def __init__(self, classes: int, widths: Sequence[int]) -> None:
        super().__init__()
        self.stem = nn.Conv2d(2, widths[0], 4, stride=2, padding=1)
        self.encoders = nn.ModuleList(
            nn.Sequential(*(_Residual(width) for _ in range(min(level + 1, 3))))
            for level, width in enumerate(widths)
        )
        self.downs = nn.ModuleList(
            nn.Sequential(nn.Conv2d(a, b, 2, stride=2, bias=False), nn.BatchNorm2d(b))
            for a, b in pairwise(widths)
        )
        self.context = nn.Linear(widths[-1], widths[-1])
        self.ups = nn.ModuleList(nn.Conv2d(b, a, 1) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_Residual(width) for width in widths[:-1])
        self.classifier = nn.Conv2d(widths[0], classes, 1)
        self.upright_classifier = nn.Linear(widths[-1], 1)

    def forward(self, windows: Tensor) -> tuple[Tensor, Tensor]:
        """Return class logits at half the resolution, and one logit for being an upright brain."""
        features = self.stem(windows.contiguous(memory_format=torch.channels_last))
        skips = [self.encoders[0](features)]
        for down, encoder in zip(self.downs, self.encoders[1:], strict=True):
            skips.append(encoder(down(skips[-1])))
        # Which level of the brain was cut decides what each part of the section is.
        whole = F.silu(self.context(skips[-1].mean((2, 3))))
        features = skips.pop() + whole[..., None, None]
        for up, decoder in zip(reversed(self.ups), reversed(self.decoders), strict=True):
            larger = F.interpolate(up(features), scale_factor=2.0, mode='bilinear')
            features = decoder(skips.pop() + larger)
        return self.classifier(features), self.upright_classifier(whole)[:, 0]


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.norm = nn.BatchNorm2d(width)

    def forward(self, features: Tensor) -> Tensor:
        return features + F.relu(self.norm(self.convolution(features)))
