"""Save and load a model's networks and atlas."""

import gzip
import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from bids_unet._atlas import Atlas
from bids_unet._errors import BidsUnetError
from bids_unet._files import write_bytes, write_json
from bids_unet._geometry import Grid
from bids_unet._labels import FIVE_TISSUES, Structures
from bids_unet.models import _catalogue as catalogue
from bids_unet.models._spec import STAGES, MethodSpec, ModelSpec, NetworkSpec, Stage
from bids_unet.networks._bayesian import BayesianUNet
from bids_unet.networks._point_unet import PointUNet
from bids_unet.networks._tabs import TissueUNet, Transformer
from bids_unet.networks._triplanar import TriplanarUNet
from bids_unet.networks._unet3d import POSITIONS, UNet3d

# The atlas is stored as the square root of each probability, in a byte: small ones matter most.
_LEVELS = 255


@dataclass(frozen=True)
class Model:
    spec: ModelSpec
    networks: dict[Stage, PointUNet]
    atlas: Atlas
    checksum: str
    device: torch.device
    method: nn.Module | None = None


def build_network(stage: Stage, spec: NetworkSpec, structures: int) -> PointUNet:
    return PointUNet(structures + 1, spec.widths, spec.head, uses_atlas=stage == 'segmenter')


def build_method(spec: MethodSpec, structures: Structures) -> nn.Module:
    architecture, widths = spec.architecture, spec.widths
    if architecture == 'unet3d':
        return UNet3d(1 + POSITIONS * spec.positions, len(FIVE_TISSUES), widths)
    if architecture == 'triplanar':
        return TriplanarUNet(widths)
    if architecture == 'bayesian':
        return BayesianUNet(max(spec.gaussian_of_classes(structures)) + 1, widths)
    tokens = math.prod(side // spec.size_multiple for side in spec.window)
    transformer = (
        Transformer(widths[-1], tokens, spec.embedding) if architecture == 'tabs' else None
    )
    is_se = architecture == 'unet-se'
    return TissueUNet(widths, residual=not is_se, excitation=is_se, bottleneck=transformer)


def choose_device(name: str) -> torch.device:
    if name == 'auto':
        name = 'cuda' if torch.cuda.is_available() else 'cpu'
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise BidsUnetError(
            f'Device {name!r} is not available to this build of torch. Use the device cpu.'
        ) from error
    return device


def save_model(
    folder: Path,
    spec: ModelSpec,
    networks: Mapping[Stage, PointUNet],
    atlas: Atlas,
    method: nn.Module | None = None,
) -> None:
    together = _together(networks, method)
    # Batch normalisation's statistics can lie beyond the range of half precision.
    weights: dict[str, Tensor] = dict(together.named_buffers())
    weights |= {name: tensor.detach().half() for name, tensor in together.named_parameters()}
    weights = {name: tensor.cpu().contiguous() for name, tensor in weights.items()}
    levels = np.rint(np.sqrt(atlas.probabilities.clip(0, 1)) * _LEVELS).astype(np.uint8)
    packed = safetensors.torch.save({'levels': torch.from_numpy(np.ascontiguousarray(levels))})
    write_bytes(folder / catalogue.WEIGHTS_FILE, safetensors.torch.save(weights))
    write_bytes(folder / catalogue.ATLAS_FILE, gzip.compress(packed, mtime=0))
    content = spec.model_dump(mode='json', exclude=set() if spec.method else {'method'})
    write_json(folder / catalogue.SPEC_FILE, content)


def _together(networks: Mapping[Stage, PointUNet], method: nn.Module | None) -> nn.Module:
    modules: dict[str, nn.Module] = {str(stage): network for stage, network in networks.items()}
    return nn.ModuleDict(modules | ({} if method is None else {'method': method}))


def load_model(folder: Path, device: str = 'cpu') -> Model:
    spec = catalogue.read_spec(folder)
    checksum = catalogue.checksum(folder)
    target = choose_device(device)
    try:
        weights = safetensors.torch.load((folder / catalogue.WEIGHTS_FILE).read_bytes())
        networks = {s: build_network(s, spec.networks[s], len(spec.structures)) for s in STAGES}
        method = build_method(spec.method.network, spec.structures) if spec.method else None
        _together(networks, method).load_state_dict(weights)
        packed = gzip.decompress((folder / catalogue.ATLAS_FILE).read_bytes())
        levels = safetensors.torch.load(packed)['levels'].numpy()
    except (SafetensorError, RuntimeError, KeyError, OSError, EOFError, zlib.error) as error:
        raise catalogue.damaged_model(folder, str(error).splitlines()[0]) from error
    grid = Grid(levels.shape[1:], np.array(spec.atlas_affine))
    atlas = Atlas(np.square(levels / np.float32(_LEVELS)), grid)
    _together(networks, method).to(target).eval()
    return Model(spec, networks, atlas, checksum, target, method)
