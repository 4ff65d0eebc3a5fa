"""Choose the template in which a scan's errors are averaged."""

import math
import re
from contextlib import suppress
from pathlib import Path

import nibabel as nb
import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._participants_tsv import read_species
from bids_unet.evaluation._error_maps import Template
from bids_unet.evaluation._label_image import Segmented
from bids_unet.image._geometry import Grid
from bids_unet.image._io import load_image, read_volumes
from bids_unet.image._scan import affine_in_mm
from bids_unet.models._select import choose_model, shipped_specs
from bids_unet.models._species import binomial, common_name
from bids_unet.templates._download import fetch
from bids_unet.templates._template import Template as TemplateFlowTemplate
from bids_unet.utils._files import split_image_name


class Templates:
    """Chooses the template that the user gave, or else the atlas of each subject's species."""

    def __init__(self, reference_dir: Path, species: str | None, template: str | None) -> None:
        self._given = _load(template) if template else None
        self._species, self._stated = species, dict[str, str]()
        if species and not template:
            choose_model(species, None, None)
        # A reference often lies in the derivatives of the dataset that has the table.
        is_inside = reference_dir.parent.name == 'derivatives'
        for folder in (*([reference_dir.parents[1]] if is_inside else []), reference_dir):
            self._stated |= read_species(folder / 'participants.tsv')
        self._atlases: dict[str, Template] = {}

    def choose(self, subject: str, mask: Segmented) -> tuple[str, Template]:
        """Return a word for the subject's template in file names, and the template."""
        if self._given:
            return self._given
        species = binomial(self._species or self._stated.get(subject.lower(), ''))
        sizes = {spec.species: math.prod(spec.brain_volume_ml) for spec in shipped_specs().values()}
        if species not in sizes:
            ml = mask.volume_of(1) / 1000
            # Size cannot tell a dog or a pig from a macaque, which is far more often scanned.
            usual = {spec.species for spec in shipped_specs().values() if spec.training.templates}
            species = min(usual, key=lambda name: abs(math.log(sizes[name] / ml**2)))
        if species not in self._atlases:
            self._atlases[species] = Template.of_model(choose_model(species, None, None).folder)
        return common_name(species), self._atlases[species]


def _load(template: str) -> tuple[str, Template]:
    is_name = bool(re.fullmatch(r'(tpl-)?[A-Za-z0-9]+(:[A-Za-z0-9-]+)*', template))
    path = _finest_mask(TemplateFlowTemplate.parse(template)) if is_name else Path(template)
    image = load_image(path)
    affine = affine_in_mm(image, str(path))
    values = np.nan_to_num(sum(read_volumes(image, str(path)))).astype(np.float32)
    if not 0 < np.mean(values > 0) < 0.9:
        raise BidsUnetError(f"{path}: is no brain mask. Give a template's mask, or stripped image.")
    upright = nb.as_closest_canonical(nb.Nifti1Image(values, affine))
    values = np.asarray(upright.dataobj)
    brain, grid = (values > 0).astype(np.float32), Grid(values.shape, upright.affine)
    return split_image_name(path)[0].partition('_')[0], Template(path.name, brain, grid, values)


def _finest_mask(template: TemplateFlowTemplate) -> Path:
    template.check()
    for path in template.brain_masks():
        with suppress(BidsUnetError):  # it was never downloaded
            return fetch(path)
    raise BidsUnetError(
        f'{template.folder}: holds no brain mask on this machine. Give --template the path of one.'
    )
