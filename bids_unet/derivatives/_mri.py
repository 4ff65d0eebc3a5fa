"""Write one segmentation as BIDS derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import nibabel as nb

from bids_unet._version import __version__
from bids_unet.dataset._naming import ENDINGS, MAP_ENDINGS
from bids_unet.image._io import save_image
from bids_unet.inference._result import Segmentation, Volume
from bids_unet.inference.published._deformation import Deformation
from bids_unet.models._labels import FIVE_TISSUES, THREE_TISSUES, Label
from bids_unet.reports._record import SuppliedMask
from bids_unet.utils._files import write_json, write_tsv

BRAIN, VOLUMES, JACOBIAN = 'desc-brain', 'desc-volumes_morph', 'desc-atlas_jacobian'
_MASKS = ('mask', 'lesions')
VOLUME_COLUMNS = {
    'segmentation': {
        'Description': 'The image that holds the label.',
        'Levels': ENDINGS,
    },
    'index': {'Description': "The label's value in that image."},
    'name': {'Description': "The label's name."},
    'volume_mm3': {'Description': 'Its voxel count times the voxel volume.', 'Units': 'mm^3'},
}


def volume_rows(volumes: Sequence[Volume]) -> list[tuple[object, ...]]:
    return [(*volume[:3], f'{volume.mm3:.3f}') for volume in volumes]


@dataclass
class DerivativeWriter:
    result: Segmentation
    folder: Path
    prefix: str
    source_uri: str
    brain_stem: str = ''  # where the prefix and the scan's suffix would not be valid BIDS
    supplied_mask: SuppliedMask | None = None
    # The data files, by the end of their names; then every file, sidecars and tables included.
    images: dict[str, Path] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)

    def write(self, mask_only: bool, tissue5_probseg: bool) -> list[Volume]:
        """Write the result's files, and return the volumes of the labels that were written."""
        result = self.result
        self._image(ENDINGS['mask'], result.mask, Type='Brain')
        self._image(BRAIN, result.brain, SkullStripped=True)
        if (lesions := result.lesions) is not None:
            self._image(ENDINGS['lesions'], lesions, Type='Lesion')
        volumes = [v for v in result.volumes if not mask_only or v.segmentation in _MASKS]
        if result.has_tissues and not mask_only:
            self._labels(ENDINGS['tissues'], result.tissues, THREE_TISSUES)
            for name, image in result.probabilities.items():
                self._image(MAP_ENDINGS[name], image)
            self._labels(ENDINGS['tissue5'], result.tissue5, FIVE_TISSUES)
            if tissue5_probseg:
                names = [label.name for label in FIVE_TISSUES]
                self._image('desc-tissue5_probseg', result.tissue5_probabilities, LabelMap=names)
            if (regions := result.regions) is not None:
                self._labels(ENDINGS['regions'], regions, result._parts.region_labels)
            if (cavity := result.intracranial) is not None and (
                model := result._parts.cavity.model
            ):
                self._image(
                    ENDINGS['intracranial'],
                    cavity,
                    Type='ROI',
                    Description="All that lies within the skull's inner table.",
                    IntracranialModelName=model.spec.name,
                    IntracranialModelSHA256=model.checksum,
                )
            if deformation := result._parts.deformation:
                self._deformation(deformation)
        self._table(VOLUMES, list(VOLUME_COLUMNS), volume_rows(volumes))
        self._sidecar(VOLUMES, **VOLUME_COLUMNS)
        return volumes

    def _deformation(self, deformation: Deformation) -> None:
        contrast, use = self.result.contrast, 'An ITK displacement field, for antsApplyTransforms.'
        for spaces, field_image in (
            (f'from-atlas_to-{contrast}', deformation.atlas_to_scan()),
            (f'from-{contrast}_to-atlas', deformation.scan_to_atlas()),
        ):
            self._image(f'{spaces}_mode-image_xfm', field_image, Description=use)
        meaning = 'Volume in the atlas over volume in the scan, after affine alignment.'
        self._image(JACOBIAN, deformation.jacobian(), Description=meaning)

    def _image(self, ending: str, image: nb.Nifti1Image, **metadata: object) -> None:
        self.images[ending] = save_image(image, self._path(ending, '.nii.gz'))
        self.files.append(self.images[ending])
        self._sidecar(ending, **metadata)

    def _labels(self, ending: str, image: nb.Nifti1Image, labels: Sequence[Label]) -> None:
        self._image(ending, image)
        self._table(ending, ('index', 'name', 'abbreviation'), labels)

    def _table(self, ending: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
        self.files.append(write_tsv(self._path(ending, '.tsv'), header, rows))

    def _sidecar(self, ending: str, **metadata: object) -> None:
        result = self.result
        provenance = {
            'Sources': [self.source_uri],
            'SoftwareVersions': f'bids-unet {__version__}',
            'ModelName': result.model_name,
            'ModelSHA256': result.model_checksum,
            'MaskSource': 'supplied' if result.has_supplied_mask else 'model',
            'HeaderCorrections': list(result.corrections),
            'Assumptions': list(result.assumptions),
            'AssumedOrientation': result.orientation,
            'AssumedVoxelSize': [float(f'{size:.6g}') for size in result.voxel_size],
            'Verdict': result.verdict,
            'MaskVerdict': result.mask_verdict,
            'TissueVerdict': result.tissue_verdict,
            'ExpectedMaskDice': _rounded(result.expected_mask_dice),
            'ExpectedGrayMatterDice': _rounded(result.expected_gm_dice),
            'VerdictReasons': list(result.reasons),
            'Warnings': list(result.warnings),
            'Omissions': list(result.omissions),
            'QualityFigures': {name: round(value, 4) for name, value in result.quality.items()},
            'AtlasFit': round(result.atlas_fit, 4),
        }
        if supplied := self.supplied_mask:
            uri = Path(supplied.path).as_uri()
            provenance |= {
                'Sources': [self.source_uri, uri],
                'SuppliedMask': uri,
                'SuppliedMaskSHA256': supplied.sha256,
            }
        if blend := result._parts.blend:
            provenance |= {
                'LowContrastModelName': blend.model.spec.name,
                'LowContrastModelSHA256': blend.model.checksum,
                'LowContrastModelShare': blend.share,
            }
        self.files.append(write_json(self._path(ending, '.json'), metadata | provenance))

    def _path(self, ending: str, extension: str) -> Path:
        stem = f'{self.prefix}_{ending}'
        if ending == BRAIN:
            stem = self.brain_stem or f'{stem}_{self.result.contrast}'
        return self.folder / f'{stem}{extension}'


def _rounded(dice: float | None) -> float | None:
    return None if dice is None else round(dice, 4)
