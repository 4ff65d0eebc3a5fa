"""The table of architectures. It imports no library, so that `--help` can list them.

A new published method is a row here, a network in `_store`, and two presets in `recipes/`.
"""

from typing import Literal, NamedTuple

DEFAULT_ARCHITECTURE = 'point-unet'
ArchitectureName = Literal['unet3d', 'triplanar', 'bayesian', 'tabs', 'resunet', 'unet-se']
SectionArchitectureName = Literal['section-unet', 'maskrcnn']


class Architecture(NamedTuple):
    """The traits of a published method for MRI, on which training and inference dispatch."""

    decides: Literal['mask', 'mask+tissues', 'tissues', 'structures']  # its host gives the rest
    takes: Literal['windows', 'slices', 'whole']
    learns_from: Literal['nothing', 'masks', 'labels']  # beside the scans
    loss: Literal['mse', 'cross_entropy', 'posterior']
    halves_input: bool = False  # even its first level is at half the resolution
    allows_positions: bool = False


class SectionArchitecture(NamedTuple):
    finds_instances: bool  # a box, a mask and a score for each region, not a class for each pixel
    has_presets: bool


_THREE_TISSUES = Architecture('tissues', 'windows', 'labels', 'mse')
ARCHITECTURES: dict[ArchitectureName, Architecture] = {
    'unet3d': Architecture('mask+tissues', 'windows', 'labels', 'mse', allows_positions=True),
    'triplanar': Architecture('mask', 'slices', 'masks', 'cross_entropy'),
    'bayesian': Architecture('structures', 'whole', 'nothing', 'posterior', halves_input=True),
    'tabs': _THREE_TISSUES,
    'resunet': _THREE_TISSUES,
    'unet-se': _THREE_TISSUES,
}
SECTION_ARCHITECTURES: dict[str, SectionArchitecture] = {
    'section-unet': SectionArchitecture(finds_instances=False, has_presets=False),
    'maskrcnn': SectionArchitecture(finds_instances=True, has_presets=True),
}
