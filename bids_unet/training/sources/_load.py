"""Read a recipe's templates and label maps into one form."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._io import load_image
from bids_unet.image._scan import read_scan
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.models._species import typical_brain_ml
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._cavity import cranial_cavity
from bids_unet.training.sources._find import LabelMapFile, SourceFiles, TemplateFiles
from bids_unet.training.sources._graft import graft
from bids_unet.training.sources._head import tightened, with_layers
from bids_unet.training.sources._label_layers import Canvas
from bids_unet.training.sources._outlined import label_within_outline
from bids_unet.training.sources._pseudo_labels import ask_teacher
from bids_unet.training.sources._snap import snap_to_image
from bids_unet.training.sources._template_images import TemplateImages

DISTANCE_STEPS = 10  # to an atlas unit
_MARGIN = 12  # voxels kept round a source without a head
_STRIPPED = 0.05  # the mean intensity round a brain that has no head
_FADING = 0.06  # the share of a cut brain's length, at each end, in which a template fades out


@dataclass(frozen=True)
class Source:
    """One head: its labels, and its image unless that is to be synthesised."""

    name: str
    grid: Grid
    heads: tuple[Array, ...]  # versions to paint, as indices into `Recipe.material_names`
    classes: Array
    sides: Array
    distance: Array  # outside the mask, in 1 / DISTANCE_STEPS units
    weight: float
    has_head: bool
    image: Array | None = None  # scaled so that the reference structure is 1
    means: Array = field(default_factory=lambda: np.zeros(0))  # of each material in the image
    fluid: float = 0.0  # the intensity of CSF in the image
    always_repaint: bool = False
    cavities: tuple[Array, ...] = ()  # the inside of the skull of each head
    cut_off: bool = False
    in_atlas: bool = True

    @property
    def brain_volume(self) -> float:
        return np.count_nonzero(self.classes) * self.grid.voxel_volume


def load_source(files: SourceFiles, recipe: Recipe) -> Source:
    if isinstance(files, LabelMapFile):
        return _load_label_map(files, recipe)
    if (margin := files.entry.mask_margin) is not None:
        recipe = recipe.model_copy(update={'mask_margin': margin})
    images = TemplateImages(files)
    canvas = _label_template(files, images, recipe)
    scan, entry = images.scan, files.entry
    if entry.head and files.head:
        canvas, grid = graft(canvas, scan.grid, entry.head, files.head)
        source = _source_to_paint(scan.name, grid, canvas, entry.weight)
    else:
        image, grid = scan.voxels, scan.grid
        if entry.cut_off:
            box = _between_cuts(canvas.classes > 0, grid)
            image, grid = image[box], grid.cropped(box)
            canvas.materials, canvas.sides = canvas.materials[box], canvas.sides[box]
        source = source_from_image(scan.name, image, grid, canvas, entry.weight, entry.repaint)
    return replace(source, cut_off=entry.cut_off, in_atlas=entry.in_atlas)


def source_from_image(
    name: str, image: Array, grid: Grid, canvas: Canvas, weight: float, repaint: bool = False
) -> Source:
    recipe = canvas.recipe
    classes, distance, spacing = _close_brain(canvas, grid, name)
    image = image / _reference_intensity(image, classes, recipe, name)
    around = image[(distance > 3 * DISTANCE_STEPS) & (distance < distance.max())]
    has_head = not repaint and around.size > 0 and bool(around.mean() > _STRIPPED)
    if not has_head:
        image = image * (distance < DISTANCE_STEPS)
    box = geometry.bounding_box((image > 0) | (classes > 0), 0 if has_head else _MARGIN)
    image, classes = image[box], classes[box]

    head = _with_sulci(canvas.materials[box], classes, recipe) * (classes > 0)
    head = with_layers(head, recipe, spacing)
    counts = np.bincount(head.ravel(), minlength=len(recipe.material_names))
    means = np.bincount(head.ravel(), image.ravel(), len(counts)) / np.maximum(counts, 1)
    is_fluid = np.array([False, *(s.tissue == 'CSF' for s in recipe.structures.values())])[classes]
    fluid = float(np.median(image[is_fluid])) if is_fluid.any() else 0.0
    labels = ((head,), classes, canvas.sides[box], distance[box])
    appearance = (image, means.astype(np.float32), fluid, repaint)
    return Source(name, grid.cropped(box), *labels, weight, has_head, *appearance)


def _label_template(files: TemplateFiles, images: TemplateImages, recipe: Recipe) -> Canvas:
    if files.entry.outline:
        return label_within_outline(files, images, recipe)
    scan, pairs = images.scan, list(zip(files.entry.all_layers, files.layers, strict=True))
    layers = [images.labels(path, layer.volume, layer.threshold) for layer, path in pairs]
    mask = images.labels(files.mask, threshold=0.5) > 0 if files.mask else None
    opinion = None
    if files.teacher:
        brain = layers[0] > 0 if mask is None and files.entry.labels else mask
        typical = typical_brain_ml(recipe.species)
        opinion = ask_teacher(files.teacher, scan, brain, typical and 1000 * typical)
    canvas = Canvas(scan.grid.shape, recipe, opinion)
    if files.entry.labels:
        # The main label file covers the whole brain, so the teacher adds nothing beyond it.
        canvas.materials[:] = 0
    for (layer, path), labels in zip(pairs, layers, strict=True):
        canvas.draw(labels, recipe.mappings[layer.mapping], path, layer.within)
    if mask is not None:
        canvas.cut_to(mask)
    if files.entry.snap:
        snap_to_image(canvas, scan.voxels, scan.grid, files.entry.snap)
    return canvas


def _between_cuts(brain: Array, grid: Grid) -> geometry.Box:
    """Choose the slices that lie well within the front and the back of a brain that is cut off."""
    axis = int(np.abs(grid.affine[1, :3]).argmax())
    box, side = [slice(0, size) for size in brain.shape], geometry.bounding_box(brain)[axis]
    trim = round(_FADING * (side.stop - side.start))
    box[axis] = slice(side.start + trim, side.stop - trim)
    return tuple(box)


def _load_label_map(file: LabelMapFile, recipe: Recipe) -> Source:
    scan = read_scan(load_image(file.path))
    box = geometry.bounding_box(scan.voxels != 0, _MARGIN)
    grid = scan.grid.cropped(box)
    canvas = Canvas(grid.shape, recipe)
    canvas.draw(scan.voxels[box], recipe.mappings[file.entry.mapping], file.path)
    return _source_to_paint(scan.name, grid, canvas, file.weight, file.entry.tighten)


def _source_to_paint(
    name: str, grid: Grid, canvas: Canvas, weight: float, tighten: float = 0.0
) -> Source:
    recipe = canvas.recipe
    classes, distance, spacing = _close_brain(canvas, grid, name)
    has_head = bool(np.count_nonzero(canvas.materials) > 1.3 * np.count_nonzero(classes))
    heads = [canvas.materials if has_head else _with_sulci(canvas.materials, classes, recipe)]
    if tighten:
        heads.append(tightened(heads[0], classes > 0, tighten, spacing))
    layered = tuple(with_layers(head, recipe, spacing) for head in heads)
    labels = (layered, classes, canvas.sides, distance)
    cavities = [
        cranial_cavity(h, classes > 0, spacing, recipe) for h in heads if recipe.intracranial
    ]
    return Source(name, grid, *labels, weight, has_head, cavities=tuple(cavities))


def _close_brain(canvas: Canvas, grid: Grid, name: str) -> tuple[Array, Array, Array]:
    """Close the sulci. Return the classes, the distance outside them, and the spacing in units."""
    classes, recipe = canvas.classes, canvas.recipe
    if not classes.any():
        raise BidsUnetError(f"{name}: has no brain label. Correct the recipe's mapping.")
    unit = (np.count_nonzero(classes) * grid.voxel_volume / NOMINAL_VOLUME) ** (1 / 3)
    spacing = grid.spacing / unit
    distance = _distance_outside_envelope(classes > 0, spacing, recipe)
    if canvas.is_masked and not recipe.mask_margin:
        distance[(distance == 0) & (classes == 0)] = DISTANCE_STEPS // 2
    classes[(distance == 0) & (classes == 0)] = recipe.class_of(recipe.sulcal_structure)
    return classes, distance, spacing


def _with_sulci(materials: Array, classes: Array, recipe: Recipe) -> Array:
    """Give the sulci and the mask's margin a material, if the recipe has one for them."""
    if not (name := recipe.sulcal_material):
        return materials
    is_sulcus = classes == recipe.class_of(recipe.sulcal_structure)
    return np.where(is_sulcus, np.uint8(recipe.material_names.index(name)), materials)


def _reference_intensity(image: Array, classes: Array, recipe: Recipe, file: str) -> float:
    name = next(name for name, structure in recipe.structures.items() if structure.uniform)
    values = image[classes == recipe.class_of(name)]
    if not values.size or np.median(values) <= 0:
        raise BidsUnetError(
            f'{file}: has no {name} that lies on signal in its image. Check the mapping, and '
            'that the image and its labels are in the same space.'
        )
    return float(np.median(values))


def _distance_outside_envelope(brain: Array, spacing: Array, recipe: Recipe) -> Array:
    """Measure the distance from the brain with its sulci closed, up to about the closing radius."""
    radius = recipe.closing_radius
    # The envelope is smooth, so half the resolution finds it in an eighth of the time.
    margin = int(np.ceil(radius / spacing.min() / 2)) + 2
    coarse = np.pad(geometry.block_mean(brain, 2) >= 0.5, margin)
    grown = ndimage.distance_transform_edt(~coarse, sampling=2 * spacing) <= radius
    depth = ndimage.distance_transform_edt(geometry.fill_holes(grown), sampling=2 * spacing)
    voxels = Grid(brain.shape, geometry.make_affine(np.eye(3) / 2, margin - 0.25)).points()
    outside = radius - recipe.mask_margin - geometry.sample_linear(depth, voxels)
    envelope = geometry.fill_holes(brain | (outside <= 0))
    return np.where(envelope, 0, (outside * DISTANCE_STEPS).clip(1, 255)).astype(np.uint8)
