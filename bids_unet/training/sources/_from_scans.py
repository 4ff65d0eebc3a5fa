"""Turn a user's scans into sources, in the atlas space of an existing model."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_unet.image import _geometry as geometry
from bids_unet.image._geometry import Array
from bids_unet.inference.steps._align import align_to_atlas
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import outline
from bids_unet.inference.steps._segmenter import AlignedScan
from bids_unet.models._store import Model
from bids_unet.training.recipe._label_schemes import scheme_mapping
from bids_unet.training.recipe._schema import LabelMapping, Recipe
from bids_unet.training.sources._atlas import place_source
from bids_unet.training.sources._label_layers import Canvas
from bids_unet.training.sources._labelled_scans import Example, read_example
from bids_unet.training.sources._load import Source, source_from_image
from bids_unet.training.sources._pseudo_labels import Opinion

_HEAD_MARGIN = 50.0  # in atlas units


def source_of_scan(example: Example, model: Model, recipe: Recipe) -> Source:
    """Make a source from a scan and the model's labels, which the corrections overrule."""
    scan, mask, labels = read_example(example)
    # Without the head, even a scan on which the model fails can be placed.
    stripped = scan if mask is None else replace(scan, voxels=scan.voxels * mask)
    _, placed, estimate, _ = align_to_atlas(stripped, model, GeometryOverrides())
    near = placed.voxels_near(estimate)
    scan = replace(placed.scan, voxels=scan.voxels)
    aligned = AlignedScan(scan, model, placed.alignment, placed.bias)
    where = near if mask is None else near | mask
    prediction = aligned.predict(where if labels is None else where | (labels > 0))
    structures = model.spec.structures
    opinion = Opinion(prediction, structures, outline(prediction).mask)

    canvas = Canvas(scan.grid.shape, recipe, opinion)
    if labels is not None and example.labels and example.scheme:
        if example.scheme == 'freesurfer':
            _erase_unlabelled(canvas, labels, example.labels)
        canvas.draw(labels, scheme_mapping(example.scheme, structures), example.labels)
    canvas.cut_to(canvas.classes > 0 if mask is None else mask)
    margin = _HEAD_MARGIN * aligned.alignment.scale / scan.grid.spacing
    box = geometry.bounding_box(canvas.classes > 0, np.ceil(margin))
    canvas.materials, canvas.sides = canvas.materials[box], canvas.sides[box]
    grid = scan.grid.cropped(box)
    image = scan.voxels[box]
    if not recipe.method or recipe.method.network.intensities != 'maximum':
        image = aligned.bias.correct(image, grid)
    source = source_from_image(scan.name, image, grid, canvas, weight=1.0)
    return place_source(source, aligned.alignment.from_atlas)


def _erase_unlabelled(canvas: Canvas, labels: Array, path: Path) -> None:
    """Erase regions where the file has 0, and all tissue there if the file labels the cortex."""
    structures = canvas.recipe.structures
    if np.isin(labels, (2, 41)).any():
        remaining = [canvas.recipe.sulcal_structure]
    else:
        remaining = [name for name, structure in structures.items() if not structure.region]
    erased = [name for name in structures if name not in remaining]
    canvas.draw(labels == 0, LabelMapping(labels={'|'.join(remaining): [1]}), path, erased)
