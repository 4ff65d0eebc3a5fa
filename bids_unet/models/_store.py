"""Save and load a model's networks and atlas."""

import gzip
import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from safetensors import SafetensorError
from torch import Tensor, nn

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array, Grid
from bids_unet.models import _catalogue as catalogue
from bids_unet.models._architectures import ArchitectureName
from bids_unet.models._atlas import Atlas, tissue_maps
from bids_unet.models._labels import FIVE_TISSUES, Structures
from bids_unet.models._spec import STAGES, MethodSpec, ModelSpec, NetworkSpec, Stage
from bids_unet.networks._bayesian import BayesianUNet
from bids_unet.networks._point_unet import PointUNet
from bids_unet.networks._tabs import TissueUNet, Transformer
from bids_unet.networks._triplanar import TriplanarUNet
from bids_unet.networks._unet3d import POSITIONS, UNet3d
from bids_unet.utils._files import write_bytes, write_json

# The atlas is stored as the square root of each probability, in a byte: small ones matter most.
_LEVELS = 255
_LARGEST_ATLAS = 1 << 28  # bytes, unpacked
_MOST_LATTICE_POINTS = 1 << 28
DAMAGE = (SafetensorError, RuntimeError, KeyError, ValueError, OSError, EOFError, zlib.error)


@dataclass(frozen=True)
class Model:
    spec: ModelSpec
    networks: dict[Stage, PointUNet]
    atlas: Atlas
    checksum: str
    device: torch.device
    method: nn.Module | None = None

    @cached_property
    def atlas_tissues(self) -> Array:
        return tissue_maps(self.atlas.probabilities, self.spec.structures)


def build_network(stage: Stage, spec: NetworkSpec, structures: int) -> PointUNet:
    return PointUNet(structures + 1, spec.widths, spec.head, uses_atlas=stage == 'segmenter')


def build_method(spec: MethodSpec, structures: Structures) -> nn.Module:
    widths, tokens = spec.widths, math.prod(side // spec.size_multiple for side in spec.window)
    builders: dict[ArchitectureName, Callable[[], nn.Module]] = {
        'unet3d': lambda: UNet3d(1 + POSITIONS * spec.positions, len(FIVE_TISSUES), widths),
        'triplanar': lambda: TriplanarUNet(widths),
        'bayesian': lambda: BayesianUNet(max(spec.gaussian_of_classes(structures)) + 1, widths),
        'tabs': lambda: TissueUNet(
            widths,
            residual=True,
            excitation=False,
            bottleneck=Transformer(widths[-1], tokens, spec.embedding),
        ),
        'resunet': lambda: TissueUNet(widths, residual=True, excitation=False, bottleneck=None),
        'unet-se': lambda: TissueUNet(widths, residual=False, excitation=True, bottleneck=None),
    }
    return builders[spec.architecture]()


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
    levels = np.rint(np.sqrt(atlas.probabilities.clip(0, 1)) * _LEVELS).astype(np.uint8)
    packed = safetensors.torch.save({'levels': torch.from_numpy(np.ascontiguousarray(levels))})
    write_bytes(folder / catalogue.WEIGHTS_FILE, pack_weights(_together(networks, method)))
    write_bytes(folder / catalogue.ATLAS_FILE, gzip.compress(packed, mtime=0))
    unused = {
        field for field in ('method', 'intracranial', 'low_contrast') if not getattr(spec, field)
    }
    content = spec.model_dump(mode='json', exclude=unused)
    write_json(folder / catalogue.SPEC_FILE, content)


def pack_weights(network: nn.Module) -> bytes:
    # Batch normalisation's statistics can lie beyond the range of half precision.
    weights: dict[str, Tensor] = dict(network.named_buffers())
    weights |= {name: tensor.detach().half() for name, tensor in network.named_parameters()}
    return safetensors.torch.save({name: w.cpu().contiguous() for name, w in weights.items()})


def _together(networks: Mapping[Stage, PointUNet], method: nn.Module | None) -> nn.Module:
    modules: dict[str, nn.Module] = {str(stage): network for stage, network in networks.items()}
    return nn.ModuleDict(modules | ({} if method is None else {'method': method}))


def load_model(folder: Path, device: str = 'cpu') -> Model:
    spec = catalogue.read_spec(folder)
    checksum = catalogue.checksum(folder)
    target = choose_device(device)
    try:
        weights = safetensors.torch.load((folder / catalogue.WEIGHTS_FILE).read_bytes())
        check_weights(lambda: _together(*_build_all(spec)), weights)
        networks, method = _build_all(spec)
        _together(networks, method).load_state_dict(weights)
        atlas = _load_atlas(folder / catalogue.ATLAS_FILE, spec)
    except DAMAGE as error:
        raise catalogue.damaged_model(folder, str(error).partition('\n')[0]) from error
    _together(networks, method).to(target).eval()
    return Model(spec, networks, atlas, checksum, target, method)


def cached_model(folder: Path, device: str = 'cpu') -> Model:
    """Load a model once for as long as its files stay the same. Callers must not change it."""
    load = _load_shipped if catalogue.is_shipped(folder) else _load_trained
    return load(folder, catalogue.checksum(folder), str(choose_device(device)))


def _load_version(folder: Path, _checksum: str, device: str) -> Model:
    return load_model(folder, device)


_load_shipped = cache(_load_version)
# A model in use takes over 100 MB, and a program may try any number of its own.
_load_trained = lru_cache(2)(_load_version)


def _build_all(spec: ModelSpec) -> tuple[dict[Stage, PointUNet], nn.Module | None]:
    networks = {s: build_network(s, spec.networks[s], len(spec.structures)) for s in STAGES}
    return networks, build_method(spec.method.network, spec.structures) if spec.method else None


def check_weights(build: Callable[[], nn.Module], weights: Mapping[str, Tensor]) -> None:
    """Check the weights against a description, whose networks could otherwise take any memory."""
    with torch.device('meta'):
        expected = build().state_dict()
    if {n: w.shape for n, w in expected.items()} != {n: w.shape for n, w in weights.items()}:
        raise ValueError(f'its weights are not those that {catalogue.SPEC_FILE} describes')
    if not all(tensor.isfinite().all() for tensor in weights.values()):
        raise ValueError('some of its weights are not numbers')


def _load_atlas(path: Path, spec: ModelSpec) -> Atlas:
    with gzip.open(path) as stream:
        levels = safetensors.torch.load(stream.read(_LARGEST_ATLAS))['levels'].numpy()
    affine = np.array(spec.atlas_affine)
    if levels.ndim != 4 or len(levels) != len(spec.structures) + 1 or affine.shape != (4, 4):
        raise ValueError(f'its atlas is not the one that {catalogue.SPEC_FILE} describes')
    grid = Grid(levels.shape[1:], affine)
    finest = min(network.spacing for network in spec.networks.values())
    finest = min(finest, spec.method.network.spacing if spec.method else finest)
    if not 0 < math.prod(grid.shape) * grid.voxel_volume < _MOST_LATTICE_POINTS * finest**3:
        raise ValueError('its atlas or a spacing has an impossible size')
    return Atlas(np.square(levels / np.float32(_LEVELS)), grid)
