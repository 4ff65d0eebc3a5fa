"""Start a Mask R-CNN from a file of torchvision's weights: a ResNet's, or a whole Mask R-CNN's."""

import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import safetensors.torch
import torch
from torch import Tensor, nn

from bids_unet._errors import BidsUnetError
from bids_unet.models._store import DAMAGE
from bids_unet.utils._files import check_fetched

_RESNET = 'backbone.body.'
# By the blocks in the third stage, and whether those are bottlenecks.
_BACKBONES = {
    (2, False): 'resnet18',
    (6, False): 'resnet34',
    (6, True): 'resnet50',
    (23, True): 'resnet101',
}
# These have a row for each class, so COCO's do not serve our regions.
_BY_CLASS = ('roi_heads.box_predictor.', 'roi_heads.mask_predictor.mask_fcn_logits.')


def read_weights(path: Path) -> dict[str, Tensor]:
    """Read a state dict, under the names that the layers of a Mask R-CNN have today."""
    check_fetched(path)
    try:
        content: Any
        if path.suffix == '.safetensors':
            content = safetensors.torch.load(path.read_bytes())
        else:
            content = torch.load(path, 'cpu', weights_only=True)
        # Training scripts wrap the weights in a checkpoint, and the network in DataParallel.
        state = content.get('model', content.get('state_dict', content))
        weights = {_renamed(name): torch.as_tensor(value) for name, value in state.items()}
    except (*DAMAGE, pickle.UnpicklingError, TypeError, AttributeError) as error:
        raise BidsUnetError(
            f"{path}: cannot be read as weights. Give a state dict of torchvision's, as .pth or "
            '.safetensors.'
        ) from error
    prefix = '' if any(name.startswith(_RESNET) for name in weights) else _RESNET
    return {prefix + name: value for name, value in weights.items()}


def _renamed(name: str) -> str:
    """Follow torchvision 0.13's renaming of the heads. Its COCO weights are older than that."""
    name = name.removeprefix('module.')
    name = re.sub(r'(fpn\.\w+_blocks\.\d)\.(weight|bias)$', r'\1.0.\2', name)
    name = re.sub(r'(rpn\.head\.conv)\.(weight|bias)$', r'\1.0.0.\2', name)
    return re.sub(r'mask_head\.mask_fcn(\d)', lambda n: f'mask_head.{int(n[1]) - 1}.0', name)


def backbone_of(weights: Mapping[str, Tensor]) -> str | None:
    stage = f'{_RESNET}layer3.'
    blocks = {name.removeprefix(stage).split('.')[0] for name in weights if name.startswith(stage)}
    return _BACKBONES.get((len(blocks), f'{stage}0.conv3.weight' in weights))


def load_weights(network: nn.Module, path: Path, backbone: str) -> None:
    """Load all that the file has for the network, or refuse it: nothing is dropped in silence."""
    weights, own = read_weights(path), network.state_dict()
    fitting = {n: w for n, w in weights.items() if n in own and own[n].shape == w.shape}
    wanted = {n for n in own if not n.startswith(_BY_CLASS) and 'num_batches' not in n}
    of_resnet = {name for name in wanted if name.startswith(_RESNET)}
    if (theirs := backbone_of(weights)) not in (None, backbone):
        raise BidsUnetError(
            f"{path}: is for a {theirs}, not a {backbone}. Change the recipe's network.backbone."
        )
    if missing := of_resnet - fitting.keys():
        raise BidsUnetError(
            f'{path}: lacks {len(missing)} of the {len(of_resnet)} weights of a {backbone}. Give '
            "weights for that backbone, or change it in the recipe's network."
        )
    has_heads = any(not name.startswith(_RESNET) for name in weights)
    if has_heads and (missing := wanted - fitting.keys()):
        raise BidsUnetError(
            f"{path}: {len(missing)} weights of its pyramid and heads do not fit this network's, "
            f"such as {min(missing)}. Give --preset paper with torchvision's "
            'maskrcnn_resnet50_fpn (not its v2), or give the weights of a ResNet alone.'
        )
    network.load_state_dict(own | fitting)
