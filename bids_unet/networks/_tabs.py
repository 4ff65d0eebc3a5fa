"""TABS (Rao et al., 2022), and its baselines, which are made of the same blocks."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

HEADS = 8
_LAYERS = 4
_CHANNELS_PER_GROUP = 4
_SQUEEZE = 4


class TissueUNet(nn.Module):
    """Gives the probabilities of gray matter, white matter and CSF.

    With `residual` it is ResUnet, and with a `bottleneck` as well, TABS. With `excitation` it is
    Unet-SE.
    """

    def __init__(
        self, widths: Sequence[int], residual: bool, excitation: bool, bottleneck: nn.Module | None
    ) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(_Block(a, b, residual) for a, b in pairwise([1, *widths]))
        self.gates = nn.ModuleList(
            _Excitation(width) if excitation else nn.Identity() for width in widths[:-1]
        )
        self.bottleneck = bottleneck or nn.Identity()
        self.ups = nn.ModuleList(nn.ConvTranspose3d(b, a, 2, 2) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_Block(2 * width, width, residual) for width in widths[:-1])
        self.classifier = nn.Conv3d(widths[0], 3, 1)
        self.to(memory_format=torch.channels_last_3d)  # type: ignore[call-overload]

    def forward(self, image: Tensor) -> Tensor:
        features, skips = self.encoders[0](2 * image - 1), []
        for gate, encoder in zip(self.gates, self.encoders[1:], strict=True):
            skips.append(gate(features))
            features = encoder(F.max_pool3d(skips[-1], 2))
        features = self.bottleneck(features)
        for up, decoder in zip(reversed(self.ups), reversed(self.decoders), strict=True):
            features = decoder(torch.cat([skips.pop(), up(features)], 1))
        logits: Tensor = self.classifier(features)
        return logits.float().contiguous().softmax(1)


class Transformer(nn.Module):
    """Each of the deepest level's `tokens` voxels attends to all the others."""

    def __init__(self, width: int, tokens: int, embedding: int) -> None:
        super().__init__()
        self.projection = nn.Conv3d(width, embedding, 3, padding=1)
        self.positions = nn.Parameter(0.02 * torch.randn(tokens, embedding))
        # Without dropout, a step depends on its seeded samples alone, so a run can be resumed.
        self.layers = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(
                    embedding, HEADS, 4 * embedding, dropout=0, batch_first=True, norm_first=True
                )
                for _ in range(_LAYERS)
            ),
            nn.LayerNorm(embedding),
        )
        self.reduction = nn.Conv3d(embedding, width, 1)

    def forward(self, features: Tensor) -> Tensor:
        projected = self.projection(features)
        tokens = self.layers(projected.flatten(2).transpose(1, 2) + self.positions)
        reduced: Tensor = self.reduction(tokens.transpose(1, 2).reshape(projected.shape))
        return reduced


class _Block(nn.Module):
    def __init__(self, inputs: int, width: int, residual: bool) -> None:
        super().__init__()
        groups = width // math.gcd(width, _CHANNELS_PER_GROUP)
        self.layers = nn.Sequential(
            nn.Conv3d(inputs, width, 3, padding=1),
            nn.GroupNorm(groups, width),
            nn.ReLU(True),
            nn.Conv3d(width, width, 3, padding=1, bias=False),
            nn.GroupNorm(groups, width),
        )
        self.shortcut = nn.Conv3d(inputs, width, 1) if residual else None

    def forward(self, features: Tensor) -> Tensor:
        changed = self.layers(features)
        return F.relu(changed if self.shortcut is None else changed + self.shortcut(features))


class _Excitation(nn.Module):
    """Squeeze and excitation: each channel is weighted by what the whole image holds."""

    def __init__(self, width: int) -> None:
        super().__init__()
        squeezed = max(width // _SQUEEZE, 2)
        self.weigh = nn.Sequential(
            nn.Linear(width, squeezed), nn.ReLU(), nn.Linear(squeezed, width), nn.Sigmoid()
        )

    def forward(self, features: Tensor) -> Tensor:
        weights: Tensor = self.weigh(features.mean((2, 3, 4)))
        return features * weights[..., None, None, None]
