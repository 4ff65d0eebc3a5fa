"""The contents of `model.json` for a model of 2D sections."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from bids_unet.models._architectures import SECTION_ARCHITECTURES, SectionArchitectureName
from bids_unet.models._spec import Named, Settings

_SECTION_FORMAT = 3
MAIN_LABELS = 'regions'  # the label set that every model has
UNSCORED = 255


class Region(Settings):
    code: Annotated[int, Field(gt=0, lt=UNSCORED)]
    name: Annotated[str, Field(min_length=1)]


class SectionNetworkSpec(Settings):
    architecture: SectionArchitectureName = 'section-unet'
    window: Annotated[int, Field(gt=0, le=2048, multiple_of=32)] = 192  # pixels a side
    widths: Annotated[list[PositiveInt], Field(min_length=2, max_length=5)] = [16, 32, 64, 96, 160]
    # The rest is for maskrcnn.
    backbone: Literal['resnet18', 'resnet34', 'resnet50', 'resnet101'] = 'resnet101'
    pyramid_width: PositiveInt = 256
    box_width: PositiveInt = 1024
    mask_width: PositiveInt = 256
    proposals: Annotated[int, Field(gt=0, le=10_000)] = 1000
    lowest_score: Annotated[float, Field(ge=0, le=1)] = 0.9

    @property
    def finds_instances(self) -> bool:
        return SECTION_ARCHITECTURES[self.architecture].finds_instances


class SectionIdentity(Named):
    kind: Literal['sections'] = 'sections'
    # Sections that are shorter or longer are flagged, if their pixel size is known.
    length_mm: tuple[PositiveFloat, PositiveFloat] | None = None
    network: SectionNetworkSpec = SectionNetworkSpec()


class SectionRecord(Settings):
    template: str | None
    own_sections: int
    seed: int
    steps: int
    minutes: float
    started_from: str | None


class SectionSpec(SectionIdentity):
    format_version: int = _SECTION_FORMAT
    label_sets: dict[Annotated[str, Field(pattern=r'^[A-Za-z0-9]+$')], list[Region]]
    # For each class that the network tells apart, its code in each label set. The first is none.
    classes: Annotated[list[list[int]], Field(min_length=2)]
    training: SectionRecord

    @model_validator(mode='after')
    def _check_classes(self) -> Self:
        if next(iter(self.label_sets), None) != MAIN_LABELS:
            raise ValueError(f'the first label set must be {MAIN_LABELS}')
        known = [{0, *(region.code for region in regions)} for regions in self.label_sets.values()]
        if [set(codes) for codes in zip(*self.classes, strict=True)] != known:
            raise ValueError('classes and label_sets must have the same codes')
        return self
