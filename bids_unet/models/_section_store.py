"""Save and load a model of 2D sections."""

from dataclasses import dataclass
from pathlib import Path

import safetensors.torch
import torch
from torch import nn

from bids_unet._errors import BidsUnetError
from bids_unet.models import _catalogue as catalogue
from bids_unet.models._section_spec import SectionNetworkSpec, SectionSpec
from bids_unet.models._store import DAMAGE, check_weights, choose_device, pack_weights
from bids_unet.networks._section_unet import SectionUNet
from bids_unet.utils._files import write_bytes, write_json


@dataclass(frozen=True)
class SectionModel:
    spec: SectionSpec
    network: nn.Module
    checksum: str
    device: torch.device


def build_section_network(spec: SectionNetworkSpec, classes: int) -> nn.Module:
    if not spec.finds_instances:
        return SectionUNet(classes, spec.widths)
    try:
        from bids_unet.networks._maskrcnn import build_maskrcnn
    except (ImportError, RuntimeError) as error:
        raise BidsUnetError(
            f'maskrcnn needs torchvision, built for this torch ({error}). '
            "Install both with pip install 'bids-unet[maskrcnn]'."
        ) from error
    widths = (spec.pyramid_width, spec.box_width, spec.mask_width)
    return build_maskrcnn(classes, spec.backbone, spec.window, widths, spec.proposals)


def save_section_model(folder: Path, spec: SectionSpec, network: nn.Module) -> None:
    write_bytes(folder / catalogue.WEIGHTS_FILE, pack_weights(network))
    write_json(folder / catalogue.SPEC_FILE, spec.model_dump(mode='json'))


def load_section_model(folder: Path, device: str = 'cpu') -> SectionModel:
    spec, target = catalogue.read_section_spec(folder), choose_device(device)
    checksum = catalogue.checksum(folder)
    try:
        weights = safetensors.torch.load((folder / catalogue.WEIGHTS_FILE).read_bytes())
        check_weights(lambda: build_section_network(spec.network, len(spec.classes)), weights)
        network = build_section_network(spec.network, len(spec.classes))
        network.load_state_dict(weights)
    except DAMAGE as error:
        raise catalogue.damaged_model(folder, str(error).partition('\n')[0]) from error
    return SectionModel(spec, network.to(target).eval(), checksum, target)
