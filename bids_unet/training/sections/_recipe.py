"""The recipe of a model for sections."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from bids_unet.models._section_spec import Region, SectionIdentity
from bids_unet.models._spec import Settings
from bids_unet.training.recipe._augmentation import Fraction
from bids_unet.training.recipe._schema import Query

Plane = Literal['coronal', 'sagittal', 'horizontal']


class AtlasRegion(Region):
    structures: Annotated[list[str], Field(min_length=1)]  # each with all that lies within it


class SectionAtlas(Settings):
    """The atlas that training sections are cut from.

    Structures are named by the `abbreviation` in the table beside the labels.
    """

    template: str
    labels: Query
    images: list[Query] = []
    planes: Annotated[dict[Plane, PositiveFloat], Field(min_length=1)] = {'coronal': 1.0}
    fibres: list[str] = []  # most stains spare them
    cavities: list[str] = []
    parts: list[str] = []  # they come apart where they touch one another
    label_sets: dict[str, Annotated[list[AtlasRegion], Field(min_length=1)]]


class Variation(Settings):
    """How the samples vary. Angles are in degrees, and fractions are shares of the samples."""

    tilt: NonNegativeFloat = 5.0  # standard deviation of the plane's
    rotation: Annotated[float, Field(ge=0, le=45)] = 35.0
    zoom: tuple[PositiveFloat, PositiveFloat] = (0.87, 1.08)
    stretch: NonNegativeFloat = 0.1  # standard deviation of the log aspect
    elastic: NonNegativeFloat = 0.045  # over the section's radius
    halves: Fraction = 0.08
    polarity: Fraction = 0.15  # what most stains spare is what shows
    tears: Fraction = 0.35
    folds: Fraction = 0.15
    loose_pieces: Fraction = 0.4
    dirt: Fraction = 0.3


class Phase(Settings):
    steps: NonNegativeInt
    learning_rate: PositiveFloat


class Schedule(Phase):
    steps: PositiveInt = 8000
    learning_rate: PositiveFloat = 0.012
    batch: PositiveInt = 8
    # The rest is for maskrcnn. Its heads learn first, while the ResNet is held.
    heads: Phase = Phase(steps=0, learning_rate=0.001)
    optimiser: Literal['sgd', 'adamw'] = 'sgd'  # the first at a constant rate
    fixed_statistics: bool = True  # of batch normalisation


class SectionRecipe(SectionIdentity):
    seed: NonNegativeInt = 0
    init: str | None = None  # a model of sections
    weights: str | None = None  # a file of torchvision's weights, for maskrcnn
    atlas: SectionAtlas | None = None  # without it, the user gives sections
    variation: Variation = Variation()
    schedule: Schedule = Schedule()
