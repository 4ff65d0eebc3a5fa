"""Write one scan's transforms, its images in a template's space, and its parcels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nb
import numpy as np
from nibabel.spatialimages import SpatialImage

from bids_unet.dataset._naming import ENDINGS, MAP_ENDINGS
from bids_unet.derivatives._mri import BRAIN, VOLUME_COLUMNS, volume_rows
from bids_unet.image._io import load_derivative, load_image, save_image
from bids_unet.image._orientation import as_text
from bids_unet.image._rounding import round_volumes
from bids_unet.image._scan import on_grid_of
from bids_unet.models._labels import THREE_TISSUES
from bids_unet.spaces._atlases import AtlasFiles
from bids_unet.spaces._registration import Parcels, Registration
from bids_unet.spaces._space import Space
from bids_unet.utils._files import write_json, write_tsv
from bids_unet.utils._tables import read_json
from bids_unet.utils._threads import map_in_threads

_MASK, _TISSUES = ENDINGS['mask'], ENDINGS['tissues']
_MAPS = tuple(MAP_ENDINGS.values())
_JACOBIAN = (
    'The Jacobian determinant of the whole transform, its affine part included: volume in the scan '
    'over volume in the template, in true millimetres.'
)


def transform_stems(prefix: str, own: str, other: str) -> tuple[str, str]:
    """Name the transform that moves images from `own` to `other`, and its reverse."""
    forward, reverse = (f'from-{a}_to-{b}' for a, b in ((own, other), (other, own)))
    return f'{prefix}_{forward}_mode-image_xfm', f'{prefix}_{reverse}_mode-image_xfm'


def registration_facts(registration: Registration) -> dict[str, object]:
    return {
        'RegistrationTarget': registration.target,
        'RegistrationKind': registration.kind,
        'RegistrationVerdict': registration.verdict,
        'RegistrationWarnings': list(registration.warnings),
        'RegistrationQuality': {n: round(v, 4) for n, v in registration.quality.items()},
    }


@dataclass
class SpaceWriter:
    """Writes one registration into `folder`. The scan's own derivatives are in `native`."""

    registration: Registration
    space: Space
    native: Path
    folder: Path
    prefix: str
    contrast: str
    brain_stem: str = ''  # as for `DerivativeWriter`
    files: list[Path] = field(default_factory=list)

    def write(self, corrected: SpatialImage) -> dict[AtlasFiles, Parcels]:
        """Write all the files, and return the parcels. `corrected` is the scan without its bias."""
        self._provenance = read_json(self.native / f'{self.prefix}_{_MASK}.json')
        del self._provenance['Type']
        self._provenance |= registration_facts(self.registration) | {
            'TemplateImage': self.space.image.name,
            'TemplateModelName': self.space.choice.folder.name,
        }
        stems = transform_stems(self.prefix, self.contrast, self.space.label)
        paths = [self.folder / f'{stem}.h5' for stem in stems]
        self.registration.save_transforms(*paths)
        self.files += paths
        for stem in stems:
            self._sidecar(stem, Description='An ITK composite transform, for antsApplyTransforms.')
        for resolution in self.space.grids:
            self._resampled(corrected, resolution)
        return {atlas: self._parcels(atlas) for atlas in self.space.atlases}

    def _resampled(self, corrected: SpatialImage, resolution: str) -> None:
        path, entities = self.space.grids[resolution], self.space.entities(resolution)
        reference = load_image(path)
        grid: dict[str, object] = {'SpatialReference': path.absolute().as_uri()}
        if resolution:
            grid['Resolution'] = f'{as_text(reference.header.get_zooms()[:3])}, as {path.name}'
        has_tissues = self.registration._scan.has_tissues
        maps, labels = (_MAPS, (_MASK, _TISSUES)) if has_tissues else ((), (_MASK,))
        paths = {e: self.native / f'{self.prefix}_{e}.nii.gz' for e in (*maps, *labels)}
        own = dict(zip(paths, map_in_threads(load_derivative, paths.values()), strict=True))
        scan, *others = self.registration._resample(
            corrected,
            reference,
            [np.asarray(one.dataobj) for one in (corrected, *(own[ending] for ending in maps))],
            [np.asarray(own[ending].dataobj) for ending in labels],
        )
        if maps:
            others[: len(maps)] = round_volumes(others[: len(maps)])
        stem = self.brain_stem or f'{self.prefix}_{BRAIN}_{self.contrast}'
        before, _, suffix = stem.rpartition(f'_{BRAIN}_')
        for name, image, facts in (
            ('preproc', on_grid_of(reference, scan), {}),
            ('jacobian', self.registration._jacobian(reference), {'Description': _JACOBIAN}),
        ):
            stem = f'{before}_{entities}_desc-{name}_{suffix}'
            self._image(stem, image, grid | facts | {'SkullStripped': False})
        for ending, values in zip(own, others, strict=True):
            facts = {'Type': 'Brain'} if ending == _MASK else {}
            self._image(
                f'{self.prefix}_{entities}_{ending}', on_grid_of(reference, values), grid | facts
            )
        if has_tissues:
            table = self.folder / f'{self.prefix}_{entities}_{_TISSUES}.tsv'
            self.files.append(write_tsv(table, ('index', 'name', 'abbreviation'), THREE_TISSUES))

    def _parcels(self, atlas: AtlasFiles) -> Parcels:
        parcels, stem = self.registration._parcels(atlas), f'{self.prefix}_{atlas.entities}'
        facts = {'AtlasImage': atlas.image.name, 'AtlasWarnings': list(parcels.warnings)}
        self._image(f'{stem}_dseg', parcels.image, facts)
        names = [(volume.code, volume.name) for volume in parcels.volumes]
        self.files += [
            write_tsv(self.folder / f'{stem}_dseg.tsv', ('index', 'name'), names),
            write_tsv(
                self.folder / f'{stem}_morph.tsv',
                list(VOLUME_COLUMNS),
                volume_rows(parcels.volumes),
            ),
        ]
        columns = VOLUME_COLUMNS | {'segmentation': {'Description': 'The atlas.'}}
        self._sidecar(f'{stem}_morph', **columns, **facts)
        return parcels

    def _image(self, stem: str, image: nb.Nifti1Image, facts: Mapping[str, object]) -> None:
        self.files.append(save_image(image, self.folder / f'{stem}.nii.gz'))
        self._sidecar(stem, **facts)

    def _sidecar(self, stem: str, **facts: object) -> None:
        self.files.append(write_json(self.folder / f'{stem}.json', facts | self._provenance))
