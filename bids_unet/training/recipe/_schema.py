"""The recipe: what a model learns, from which files, and how."""

from collections import Counter
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from bids_unet.models._labels import Tissue
from bids_unet.models._spec import STAGES, Identity, NetworkSpec, Settings, Stage
from bids_unet.training.recipe._augmentation import Augmentation
from bids_unet.training.recipe._published_schema import MethodRecipe

AIR = 'air'


def _expand_ranges(codes: Any) -> Any:
    if not isinstance(codes, list):
        return codes
    expanded: list[Any] = []
    for code in codes:
        if isinstance(code, str) and '-' in code:
            first, last = code.split('-')
            expanded.extend(range(int(first), int(last) + 1))
        else:
            expanded.append(code)
    return expanded


Codes = Annotated[list[NonNegativeInt], BeforeValidator(_expand_ranges)]
Query = dict[str, str | int]  # an empty value means that the entity is absent
File = Query | str


class LabelMapping(Settings):
    """What the codes of a label file mean."""

    labels: dict[str, Codes]  # by structure, material, tissue, or several joined by |
    others: str | None = None  # what every other code but 0 means
    left: Codes = []
    right: Codes = []


class Layer(Settings):
    """The part of one material that lies against others."""

    within: str
    against: list[str]
    depth: PositiveFloat


class Material(Settings):
    """How one kind of tissue looks in an image synthesised from labels."""

    structure: str | None = None  # by default the structure of the same name, or the background
    intensity: tuple[float, float]
    between: tuple[str, str] | None = None  # `intensity` then runs from the first to the second
    texture: NonNegativeFloat = 0.0
    soft: bool = False  # fades into other soft materials
    layer: Layer | None = None
    # `intensity` is then the share of the voxel that the second of `between` fills.
    partial: bool = False
    # From this share on, the voxel takes the label of what fills it.
    partial_threshold: Annotated[float, Field(ge=0, le=1)] = 0.5


class LabelLayer(Settings):
    """A file whose labels are drawn over those before it. Unless mapped, 0 draws nothing."""

    file: File
    mapping: str
    volume: NonNegativeInt = 0  # of a file with several
    threshold: Annotated[float, Field(gt=0, lt=1)] | None = None  # makes a probability map 0 or 1
    within: list[str] = []  # draw only over these


class GraftedHead(Settings):
    """A label map of a whole head, which is warped to hold a template's brain."""

    file: str
    mapping: str  # the codes that it gives to structures mark the cavity
    filling: str  # the material for what the brain leaves of that cavity


class TemplateSource(Settings):
    template: str | None = None  # in TemplateFlow; without it, files are paths
    image: File
    brain_image: File | None = None  # a sharper one, of the brain alone
    labelled_by: str | None = None  # a model that labels the image, under any label files
    labels: File | None = None
    probabilities: list[File] = []  # in place of `labels`: each map's code is its place, from 1
    mapping: str | None = None
    layers: list[LabelLayer] = []
    mask: File | None = None
    # What shows where the brain is. `labelled_by` then sees only that, and fills its gaps.
    outline: Literal['mask', 'labels', 'image'] | None = None
    snap: NonNegativeFloat = 0.0  # the outline may move this far, to follow the image
    orientation: str = 'header'
    voxel_scale: PositiveFloat = 1.0
    repaint: bool = False  # always, as for an image that is not MRI
    head: GraftedHead | None = None  # the labels are then painted in it, and the image is not used
    mask_margin: NonNegativeFloat | None = None  # in place of the recipe's
    cut_off: bool = False  # the brain goes on beyond the front and back of its labels
    in_atlas: bool = True
    weight: NonNegativeFloat = 1.0

    @property
    def all_layers(self) -> list[LabelLayer]:
        if self.labels is None or self.mapping is None:
            return self.layers
        return [LabelLayer(file=self.labels, mapping=self.mapping), *self.layers]

    @property
    def label_files(self) -> list[File]:
        return [*self.probabilities, *(layer.file for layer in self.all_layers)]

    @model_validator(mode='after')
    def _check_labels(self) -> Self:
        if (self.labels is not None) + bool(self.probabilities) != (self.mapping is not None):
            raise ValueError('mapping goes together with either labels or probabilities')
        if self.probabilities and not self.outline:
            raise ValueError('probabilities need an outline')
        if self.outline and (self.outline == 'mask') != bool(self.mask):
            raise ValueError('outline = "mask" and a mask go together')
        if not self.label_files and not self.labelled_by:
            raise ValueError('a template needs labels, or a model in labelled_by')
        files = [self.image, self.brain_image, self.mask, *self.label_files]
        if self.template is None and any(isinstance(file, dict) for file in files):
            raise ValueError('a query needs the name of a template')
        return self


class LabelMapSource(Settings):
    files: str
    mapping: str
    # Half of the samples have the skull and scalp up to this much closer to the brain.
    tighten: NonNegativeFloat = 0.0
    weight: NonNegativeFloat = 1.0


class StageRecipe(Settings):
    network: NetworkSpec
    steps: NonNegativeInt  # 0 keeps the network of `init`
    window: PositiveInt = 64
    batch: PositiveInt = 2
    points: PositiveInt = 10_000
    learning_rate: PositiveFloat = 0.01
    # Of the error in each structure's volume, which blur would otherwise take from thin ones.
    volume_weight: NonNegativeFloat = 0.0
    augmentation: Augmentation = Augmentation()

    @model_validator(mode='after')
    def _check_window(self) -> Self:
        multiple = 2 ** len(self.network.widths)
        if self.window % multiple:
            raise ValueError(f'window must be a multiple of {multiple}')
        return self


class Recipe(Identity):
    seed: NonNegativeInt = 0
    init: str | None = None  # the model whose weights training starts from
    # The mask bridges sulci narrower than twice this, and gives them to `sulcal_structure`.
    closing_radius: PositiveFloat = 6.0
    # A rim round the brain goes to it too, so that an error at the edge spares the cortex.
    mask_margin: NonNegativeFloat = 0.0
    sulcal_structure: str
    sulcal_material: str | None = None  # how they are painted, if at all
    templates: Annotated[list[TemplateSource], Field(min_length=1)]
    label_maps: list[LabelMapSource] = []
    mappings: dict[str, LabelMapping] = {}
    materials: Annotated[dict[str, Material], Field(max_length=150)] = {}
    # Each painted sample takes one of these: intensities that replace the materials' own.
    appearances: dict[str, dict[str, tuple[float, float]]] = {}
    appearance_weights: dict[str, NonNegativeInt] = {}  # how often each is drawn; by default 1
    intracranial_materials: list[str] = []  # those outside the brain that lie within the skull
    locator: StageRecipe
    segmenter: StageRecipe
    method: MethodRecipe | None = None

    @property
    def stages(self) -> dict[Stage, StageRecipe]:
        return {stage: getattr(self, stage) for stage in STAGES}

    @property
    def keeps_host(self) -> bool:
        """Only a method is trained; the other networks and the atlas are those of `init`."""
        return bool(self.method) and not any(stage.steps for stage in self.stages.values())

    @property
    def material_names(self) -> list[str]:
        return list(dict.fromkeys([AIR, *self.materials, *self.structures]))

    def class_of(self, name: str) -> int:
        """Return the class of a material or structure; 0 is the background."""
        material = self.materials.get(name)
        structure = material.structure if material and material.structure else name
        return list(self.structures).index(structure) + 1 if structure in self.structures else 0

    def alternatives(self, key: str) -> list[str]:
        """List the materials or structures that a mapping's key stands for."""
        names = []
        for part in key.split('|'):
            of_tissue = [name for name, s in self.structures.items() if s.tissue == part]
            names += [part] if part in self.material_names else of_tissue or [part]
        return names

    @model_validator(mode='after')
    def _check_sources(self) -> Self:
        _require([self.sulcal_structure], self.structures, 'sulcal_structure')
        if not any(structure.uniform for structure in self.structures.values()):
            raise ValueError('at least one structure needs uniform = true')
        if not sum(t.weight for t in self.templates) + sum(m.weight for m in self.label_maps):
            raise ValueError('at least one source needs a weight above 0')
        if not self.init and not all(stage.steps for stage in self.stages.values()):
            raise ValueError('steps = 0 needs init')
        if not self.templates[0].in_atlas:
            raise ValueError('the first template defines the atlas, so it needs in_atlas = true')
        for template in self.templates:
            if template.repaint and not self.materials:
                raise ValueError('repaint needs materials')
            if head := template.head:
                _require([head.filling], self.materials, 'head.filling')
                self._check_mapping(head.mapping, self.material_names, has_teacher=False)
            for layer in template.all_layers:
                _require(layer.within, self.material_names, 'within')
                self._check_mapping(layer.mapping, self.material_names, bool(template.labelled_by))
            if name := template.mapping:
                self._check_mapping(name, self.material_names, bool(template.labelled_by))
        for group in self.method.network.shared_gaussians if self.method else ():
            _require(group, [*self.structures, *get_args(Tissue)], 'shared_gaussians')
        for source in self.label_maps:
            self._check_mapping(source.mapping, [AIR, *self.materials], has_teacher=False)
        return self

    def _check_mapping(self, name: str, known: list[str], has_teacher: bool) -> None:
        _require([name], self.mappings, 'mapping')
        mapping = self.mappings[name]
        for key in filter(None, [*mapping.labels, mapping.others]):
            _require(self.alternatives(key), known, f'mappings.{name}')
            if len(self.alternatives(key)) > 1 and not has_teacher:
                raise ValueError(f'mappings.{name}: choosing within {key} needs labelled_by')
        codes = [code for group in mapping.labels.values() for code in set(group)]
        if twice := [code for code, count in Counter(codes).items() if count > 1]:
            raise ValueError(f'mappings.{name} lists the label {twice[0]} twice')

    @model_validator(mode='after')
    def _check_materials(self) -> Self:
        _require([self.sulcal_material or AIR], self.material_names, 'sulcal_material')
        earlier = [AIR]
        for name, material in self.materials.items():
            place = f'materials.{name}'
            _require([material.structure] if material.structure else [], self.structures, place)
            _require(list(material.between or ()), earlier, f'{place}.between')
            if material.layer:
                neighbours = [material.layer.within, *material.layer.against]
                _require(neighbours, self.material_names, f'{place}.layer')
            if material.partial and not material.between:
                raise ValueError(f'{place}: partial needs between')
            earlier.append(name)
        for name, appearance in self.appearances.items():
            _require(list(appearance), self.materials, f'appearances.{name}')
        _require(list(self.appearance_weights), self.appearances, 'appearance_weights')
        for stage in self.stages.values():
            _require(stage.augmentation.thick_slices.always_in, self.appearances, 'always_in')
        _require(self.intracranial_materials, self.materials, 'intracranial_materials')
        if self.intracranial and (any(t.weight for t in self.templates) or self.locator.steps):
            raise ValueError(
                'intracranial needs a weight of 0 for each template, as only label maps show '
                'the skull, and 0 steps for the locator'
            )
        return self


def _require(names: list[str], known: Any, place: str) -> None:
    for name in names:
        if name not in known:
            raise ValueError(f'{place}: {name!r} is not one of {", ".join(known)}')
