"""Label a template whose own files show where its brain is."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array, Grid, bounding_box, fill_holes, largest_component
from bids_unet.models._atlas import NOMINAL_VOLUME
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sources._cerebellum import tissue_of, with_whole_cerebellum
from bids_unet.training.sources._find import TemplateFiles
from bids_unet.training.sources._label_layers import Canvas
from bids_unet.training.sources._pseudo_labels import Opinion, ask_teacher
from bids_unet.training.sources._snap import snap_to_image
from bids_unet.training.sources._template_images import TemplateImages

# In atlas units.
_GAP_RADIUS = 6.0
_RIM = 3.0
_LOOSELY_STRIPPED = 1.6  # the most that such an image shows, in volumes of its brain


def label_within_outline(files: TemplateFiles, images: TemplateImages, recipe: Recipe) -> Canvas:
    entry, scan, maps = files.entry, images.scan, files.layers[: len(files.entry.probabilities)]
    layers = [
        (
            images.labels(path, one.volume, one.threshold),
            recipe.mappings[one.mapping],
            path,
            one.within,
        )
        for one, path in zip(entry.all_layers, files.layers[len(maps) :], strict=True)
    ]
    if maps and entry.mapping:
        layers.insert(0, (images.likeliest(maps), recipe.mappings[entry.mapping], maps[0], []))

    def drawn(opinion: Opinion | None) -> Canvas:
        canvas = Canvas(scan.grid.shape, recipe, opinion)
        for layer in layers:
            canvas.draw(*layer)
        return canvas

    if files.mask:
        brain = kept = images.labels(files.mask, threshold=0.5) > 0
    elif entry.outline == 'image':
        brain = kept = shown_by(scan.voxels)
    else:
        classes = drawn(None).classes * np.any([labels > 0 for labels, *_ in layers], 0)
        if not (is_tissue := tissue_of(classes, recipe)).any():
            raise BidsUnetError(f"{scan.name}: has no brain label. Correct the recipe's mapping.")
        # The fluid round the brain is no part of its mask, as in every shipped model.
        brain, kept = envelope(classes > 0, scan.grid), envelope(is_tissue, scan.grid)

    opinion = None
    if files.teacher:
        stripped = replace(scan, voxels=scan.voxels * brain)
        opinion = ask_teacher(files.teacher, stripped, brain, None, entry.outline == 'labels')
    canvas = drawn(opinion)
    canvas.cut_to(kept)
    if opinion:
        canvas = drawn(with_whole_cerebellum(opinion, canvas))
        canvas.cut_to(kept)
    if entry.snap:
        snap_to_image(canvas, scan.voxels, scan.grid, entry.snap)
    if np.count_nonzero(scan.voxels) < _LOOSELY_STRIPPED * np.count_nonzero(brain):
        # What the stripping left would pass for a head, and none would be invented.
        steps = _RIM * np.cbrt(np.count_nonzero(kept) / NOMINAL_VOLUME)
        scan.voxels[~ndimage.binary_dilation(kept, iterations=max(round(steps), 1))] = 0
    return canvas


def shown_by(stripped: Array) -> Array:
    """Outline the brain of an image that shows nothing else."""
    return fill_holes(largest_component(stripped > 0))


def envelope(labelled: Array, grid: Grid) -> Array:
    """Fill the gaps between labels, and drop the specks that lie apart from them."""
    unit = np.cbrt(np.count_nonzero(labelled) * grid.voxel_volume / NOMINAL_VOLUME)
    strides = np.maximum(np.rint(2 * unit / grid.spacing), 1).astype(int)
    spacing, box = strides * grid.spacing / unit, bounding_box(labelled)
    margin = int(_GAP_RADIUS / spacing.min()) + 2
    coarse = np.pad(labelled[box][tuple(slice(None, None, step) for step in strides)], margin)
    grown = fill_holes(ndimage.distance_transform_edt(~coarse, spacing) <= _GAP_RADIUS)
    # It stays a coarse voxel within the labels, whose own outline is finer.
    inner = ndimage.distance_transform_edt(grown, spacing) > _GAP_RADIUS + spacing.max()
    pairs = zip(labelled[box].shape, strides, strict=True)
    closed = labelled.copy()
    closed[box] |= inner[np.ix_(*((np.arange(n) + s // 2) // s + margin for n, s in pairs))]
    return fill_holes(largest_component(closed))
