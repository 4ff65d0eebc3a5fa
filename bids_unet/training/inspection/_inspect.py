"""Look at a template's files, and decide all that its recipe needs."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import make_affine
from bids_unet.image._orientation import axis_codes, linear_of, voxel_sizes
from bids_unet.image._scan import Scan
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.models._select import contrast_named, shipped_specs
from bids_unet.models._species import binomial, typical_brain_ml
from bids_unet.training.inspection import _order as order
from bids_unet.training.inspection import _pose as pose
from bids_unet.training.inspection._labels import (
    FREESURFER,
    Kind,
    Labels,
    kind_of,
    name_codes,
    read_labels,
)
from bids_unet.training.inspection._names import OPTION
from bids_unet.training.inspection._outline import Outline, find_outline
from bids_unet.training.inspection._remarks import Remarks
from bids_unet.training.inspection._vocabulary import primate_structures
from bids_unet.training.recipe._schema import TemplateSource
from bids_unet.training.sources._find import TemplateFiles
from bids_unet.training.sources._template_images import TemplateImages
from bids_unet.utils._files import split_image_name

# A model of one contrast is a poorer start, and is tried only for a brain of about its own size.
_LIKE_SIZE = 2.0


@dataclass(frozen=True)
class NewTemplate:
    image: Path
    labels: tuple[Path, ...] = ()  # one label image, or probability maps
    label_names: tuple[str, ...] = ()
    mask: Path | None = None
    species: str | None = None
    contrast: str | None = None
    init: str | None = None
    teacher: str | None = None
    orientation: str = 'auto'
    voxel_scale: float | None = None
    name: str | None = None  # in TemplateFlow
    cohort: str | None = None
    terms: str = 'Not stated.'


@dataclass(frozen=True)
class Findings:
    species: str
    contrast: str
    labels: Labels | None
    sides: dict[str, list[int]]
    mask: Path | None
    outline: Outline | None
    model: str  # the closest, which labels what the template's own labels leave open
    is_recognised: bool  # by that model
    orientation: str
    voxel_scale: float


def inspect_template(template: NewTemplate, remarks: Remarks) -> Findings:
    if not template.species:
        raise BidsUnetError(f'{template.image}: its species is not known. Give it with --species.')
    if template.label_names and not template.labels:
        raise BidsUnetError(f'{OPTION} names the codes of a label file. Give it with --labels.')
    GeometryOverrides(template.orientation, template.voxel_scale)
    species, contrast = binomial(template.species), _contrast_of(template)
    kind: Kind = kind_of(template.labels) if template.labels else 'codes'
    paths = () if kind == 'mask' else template.labels
    mask = template.mask or (template.labels[0] if kind == 'mask' else None)
    images = _read_images(template, paths, mask)
    remarks.notes += [note.replace(' for the segmentation', '') for note in images.corrections]
    labels = read_labels(paths, kind, images, template.label_names, remarks) if paths else None
    outline, scan = find_outline(images, labels, mask, remarks), images.scan
    specimen = pose.Specimen.of(
        scan, outline.brain if outline else None, species, template.voxel_scale
    )

    named = template.teacher or template.init
    if not specimen.brain_ml and not named:
        raise pose.unknown_size(template.image, species)
    models, is_kin = _candidates(species, contrast, labels)
    if named:
        models, is_kin = [named], False
    sighting, codes = None, axis_codes(scan.linear)
    may_turn = template.orientation == 'auto'
    must_look = bool(labels) or may_turn or len(models) > 1
    if must_look:
        sighting, codes = pose.find_pose(specimen, models, is_kin, may_turn, remarks)
    scale = pose.find_scale(specimen, species, template.voxel_scale, sighting, remarks)

    sides = {}
    if labels and labels.meanings:
        order.check_named(labels, sighting, scan, contrast, remarks)
        sides = order.sides_of(labels, _turned(scan, codes), remarks)
    elif labels:
        name_codes(labels, order.check_unnamed(labels, sighting, scan, contrast), remarks)
    ml = (specimen.brain_ml or 1) * scale**3
    nearest = min(models, key=lambda name: abs(math.log(ml / pose.size_of(name))))
    orientation = template.orientation
    if may_turn:
        orientation = 'header' if codes == axis_codes(scan.linear) else codes
    model, is_recognised = sighting.model if sighting else nearest, bool(sighting) or not must_look
    facts = (labels, sides, mask, outline, model, is_recognised, orientation, scale)
    return Findings(species, contrast, *facts)


def _contrast_of(template: NewTemplate) -> str:
    if template.contrast:
        return contrast_named(template.contrast) or template.contrast
    words = re.findall(r'[^\W_]+', split_image_name(template.image)[0])
    named = [contrast for word in words if (contrast := contrast_named(word))]
    if named and (contrast_named(words[-1]) or len(set(named)) == 1):
        return named[-1]
    raise BidsUnetError(f'{template.image}: its contrast is not known. Give --contrast.')


def _read_images(
    template: NewTemplate, labels: tuple[Path, ...], mask: Path | None
) -> TemplateImages:
    """Put the files on one grid, as training will."""
    entry = TemplateSource.model_construct(
        image=str(template.image), outline='image', orientation=template.orientation
    )
    return TemplateImages(TemplateFiles(entry, template.image, None, labels, mask, None))


def _candidates(species: str, contrast: str, labels: Labels | None) -> tuple[list[str], bool]:
    """List the shipped models that may be the closest, and tell whether they are of the species."""
    specs = {f.name: spec for f, spec in shipped_specs().items() if not spec.leaves_lesions}
    if labels and labels.are_whole:
        # A model without regions has only another model's division of three tissues to pass on.
        specs = {n: s for n, s in specs.items() if any(x.region for x in s.structures.values())}
    if labels and labels.origin == FREESURFER:
        specs = {
            n: s for n, s in specs.items() if s.structures.keys() == primate_structures().keys()
        }
    kin = [name for name, spec in specs.items() if spec.species == species]
    typical = typical_brain_ml(species) or math.inf
    alike = [name for name in specs if 1 / _LIKE_SIZE < typical / pose.size_of(name) < _LIKE_SIZE]
    names = kin or [n for n, spec in specs.items() if spec.masks_any_contrast or n in alike]
    taking = [name for name in names if contrast in specs[name].contrasts]
    if kin:
        is_mp2rage = contrast == 'UNIT1'
        others = sorted(kin, key=lambda name: specs[name].masks_any_contrast == is_mp2rage)
        return (taking or others)[:1], True
    return taking if len(taking) > 1 else names, False


def _turned(scan: Scan, codes: str) -> Scan:
    """Give the voxels, in their present order, the positions that those axes imply."""
    if codes == axis_codes(scan.linear):
        return scan
    turn = linear_of(codes, voxel_sizes(scan.linear)) @ np.linalg.inv(scan.linear)
    return replace(scan, grid=scan.grid.moved(make_affine(turn)))
