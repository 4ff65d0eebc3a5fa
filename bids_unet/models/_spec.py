"""The contents of `model.json`: all that is needed to rebuild a model and prepare its input."""

from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    ValidationError,
    model_validator,
)

from bids_unet.models._architectures import ARCHITECTURES, Architecture, ArchitectureName
from bids_unet.models._labels import Structures

# The newest that is read. A model is written in the oldest that can hold it: 1, or with a method
# 2, or for sections 3, or 4 if it assists another model.
FORMAT_VERSION = 4
ASSISTANT_FORMAT = 4
METHOD_FORMAT = 2

Stage = Literal['locator', 'segmenter']
STAGES: tuple[Stage, Stage] = ('locator', 'segmenter')
Role = Stage | Literal['method']


class Settings(BaseModel):
    """A misspelt key is an error, never a silent default."""

    model_config = ConfigDict(extra='forbid', frozen=True, allow_inf_nan=False)


class NetworkSpec(Settings):
    architecture: Literal['point-unet'] = 'point-unet'
    spacing: PositiveFloat  # of its input, in atlas units
    widths: Annotated[list[PositiveInt], Field(min_length=1)] = [16, 32, 48, 64]
    head: PositiveInt = 48


class MethodSpec(Settings):
    """A published method's network. The locator and the segmenter, its host, prepare its input."""

    architecture: ArchitectureName
    spacing: PositiveFloat
    window: tuple[PositiveInt, PositiveInt, PositiveInt]  # the voxels that it takes at a time
    widths: Annotated[list[PositiveInt], Field(min_length=2)]
    # reference: without the host's bias field, and with its reference structure at 1.
    # maximum: as scanned, from 0 to 1. corrected: from 0 to 1, without the bias field.
    intensities: Literal['reference', 'maximum', 'corrected'] = 'reference'
    denoise: bool = False
    n4: bool = False
    # unet3d is told where each voxel lies, which a whole head shows and a small window does not.
    positions: bool = False
    embedding: Annotated[int, Field(gt=0, multiple_of=8)] = 512  # of the transformer's 8 heads
    shared_gaussians: list[list[str]] = []  # each lists structures or tissues
    # On the scan's own voxels, which are noisier than the coarse ones that the network saw.
    em_steps: NonNegativeInt = 0

    @property
    def traits(self) -> Architecture:
        return ARCHITECTURES[self.architecture]

    @property
    def size_multiple(self) -> int:
        return 1 << (len(self.widths) - 1 + self.traits.halves_input)

    @property
    def takes_stripped_scans(self) -> bool:
        """Tell whether the mask is the host's, and is applied to the network's input."""
        return self.traits.decides in ('tissues', 'structures')

    def gaussian_of_classes(self, structures: Structures) -> list[int]:
        """Return the index of each class's Gaussian, from the background on."""
        owners: list[int | str] = []
        for name, structure in structures.items():
            groups = enumerate(self.shared_gaussians)
            owners.append(next((n for n, g in groups if name in g or structure.tissue in g), name))
        distinct = list(dict.fromkeys(owners))
        return [0, *(1 + distinct.index(owner) for owner in owners)]

    @model_validator(mode='after')
    def _check_window(self) -> Self:
        if self.positions and not self.traits.allows_positions:
            raise ValueError('only unet3d takes positions')
        sides: tuple[int, ...] = self.window
        if self.traits.takes == 'slices':
            if sides != (sides[0], sides[0], 3):
                raise ValueError('window must be three square slices, as in [256, 256, 3]')
            sides = sides[:2]
        if any(side % self.size_multiple for side in sides):
            raise ValueError(f'window must be a multiple of {self.size_multiple}')
        return self


class Named(Settings):
    """What a recipe says of any kind of model."""

    name: Annotated[str, Field(pattern=r'^[A-Za-z0-9][A-Za-z0-9._-]*$')]
    description: str = ''
    species: str
    data_terms: str = 'Not stated.'
    # Keys of boilerplate/references.json that credit the training data.
    references: list[str] = []


class Identity(Named):
    """What it says of a model for MRI."""

    contrasts: Annotated[
        list[Annotated[str, Field(pattern=r'^[A-Za-z0-9]+$')]], Field(min_length=1)
    ]
    masks_any_contrast: bool = False  # other contrasts get a mask, and no tissues
    leaves_lesions: bool = False  # unlabelled, so it finds them and never makes the brain mask
    intracranial: bool = False  # it outlines the inside of the skull, round another model's brain
    # Its start's segmenter is blended with its own, from none to all, as gray over white matter
    # rises through this range.
    low_contrast: tuple[PositiveFloat, PositiveFloat] | None = None
    # Masks outside this range are flagged. Without it, the range is taken from the sources.
    brain_volume_ml: tuple[PositiveFloat, PositiveFloat] | None = None
    structures: Annotated[Structures, Field(min_length=1, max_length=100)]

    @property
    def is_assistant(self) -> bool:
        return self.intracranial or self.low_contrast is not None


class TrainingRecord(Settings):
    templates: list[str]
    label_maps: int
    seed: int
    steps: dict[Stage, int]
    minutes: dict[Stage, float]
    augmentation: list[str]
    started_from: str | None = None
    own_images: int = 0  # templates given as files
    labelled_by: list[str] = []  # models that labelled a template
    corrected_scans: int = 0


class MethodRecord(Settings):
    host: str | None  # the model that gave the other networks, unless they were trained with it
    templates: list[str] = []
    own_images: int = 0
    label_maps: int = 0
    labelled_by: list[str] = []
    scans: int = 0
    validation_scans: int = 0
    seed: int
    steps: int
    best_step: int | None  # whose weights were kept, if not the last's
    minutes: float
    augmentation: list[str]
    started_from: str | None


class Method(Settings):
    network: MethodSpec
    training: MethodRecord


class ModelSpec(Identity):
    format_version: int = 1
    brain_volume_ml: tuple[PositiveFloat, PositiveFloat]
    mm_per_unit: PositiveFloat  # the size of an atlas unit in a typical brain
    atlas_affine: list[list[float]]
    networks: dict[Stage, NetworkSpec]
    training: TrainingRecord  # of the locator and the segmenter
    method: Method | None = None


def explain(error: ValidationError) -> str:
    """Describe a validation error in one line that names each bad key."""
    return '; '.join(
        ': '.join(filter(None, ['.'.join(map(str, problem['loc'])), problem['msg']]))
        for problem in error.errors()[:4]
    ).replace('Value error, ', '')
