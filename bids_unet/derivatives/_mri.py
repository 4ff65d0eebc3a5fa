"""Write one segmentation as BIDS derivatives."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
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
from bids_unet.utils._threads import map_in_threads

BRAIN, VOLUMES, JACOBIAN = 'desc-brain', 'desc-volumes_morph', 'desc-atlas_jacobian'
_MASKS = ('mask', 'lesions')
_IMAGES_AT_ONCE = 3  # each takes memory for every voxel of the scan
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
    _pending: list[Callable[[], None]] = field(default_factory=list, init=False)

    def write(self, mask_only: bool, tissue5_probseg: bool) -> list[Volume]:
        """Write the result's files, and return the volumes of the labels that were written."""
        result = self.result
        self._image(ENDINGS['mask'], lambda: result.mask, Type='Brain')
        self._image(BRAIN, lambda: result.brain, SkullStripped=True)
        if result._parts.labelling.lesions is not None:
            self._image(ENDINGS['lesions'], lambda: result.lesions, Type='Lesion')
        if result.has_tissues and not mask_only:
            self._tissues(tissue5_probseg)
        map_in_threads(operator.call, self._pending, _IMAGES_AT_ONCE)
        self._pending.clear()
        volumes = [v for v in result.volumes if not mask_only or v.segmentation in _MASKS]
        self.files += [
            write_tsv(self._path(VOLUMES, '.tsv'), list(VOLUME_COLUMNS), volume_rows(volumes)),
            write_json(self._path(VOLUMES, '.json'), VOLUME_COLUMNS | self._provenance()),
        ]
        return volumes

    def _tissues(self, tissue5_probseg: bool) -> None:
        result, parts = self.result, self.result._parts
        self._image(ENDINGS['tissues'], lambda: result.tissues, THREE_TISSUES)
        for label, values in zip(THREE_TISSUES, parts.labelling.rounded_three_maps(), strict=True):
            self._image(MAP_ENDINGS[label.abbreviation], partial(result._image, values))
        self._image(ENDINGS['tissue5'], lambda: result.tissue5, FIVE_TISSUES)
        if tissue5_probseg:
            names = [label.name for label in FIVE_TISSUES]
            self._image(
                'desc-tissue5_probseg', lambda: result.tissue5_probabilities, LabelMap=names
            )
        if parts.region_labels:
            self._image(ENDINGS['regions'], lambda: result.regions, parts.region_labels)
        if model := parts.cavity.model:
            self._image(
                ENDINGS['intracranial'],
                lambda: result.intracranial,
                Type='ROI',
                Description="All that lies within the skull's inner table.",
                IntracranialModelName=model.spec.name,
                IntracranialModelSHA256=model.checksum,
            )
        if parts.deformation:
            self._deformation(parts.deformation)

    def _deformation(self, deformation: Deformation) -> None:
        contrast, use = self.result.contrast, 'An ITK displacement field, for antsApplyTransforms.'
        for spaces, make in (
            (f'from-atlas_to-{contrast}', deformation.atlas_to_scan),
            (f'from-{contrast}_to-atlas', deformation.scan_to_atlas),
        ):
            self._image(f'{spaces}_mode-image_xfm', make, Description=use)
        meaning = 'Volume in the atlas over volume in the scan, after affine alignment.'
        self._image(JACOBIAN, deformation.jacobian, Description=meaning)

    def _image(
        self,
        ending: str,
        make: Callable[[], nb.Nifti1Image | None],
        labels: Sequence[Label] = (),
        **metadata: object,
    ) -> None:
        """Plan an image, its sidecar and its table. It is made only when its turn comes."""
        path, sidecar, table = (self._path(ending, one) for one in ('.nii.gz', '.json', '.tsv'))
        self.images[ending] = path
        self.files += [path, sidecar, table] if labels else [path, sidecar]

        def save() -> None:
            image = make()
            assert image is not None
            save_image(image, path)
            write_json(sidecar, metadata | self._provenance())
            if labels:
                write_tsv(table, ('index', 'name', 'abbreviation'), labels)

        self._pending.append(save)

    def _provenance(self) -> dict[str, object]:
        result = self.result
        provenance: dict[str, object] = {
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
        return provenance

    def _path(self, ending: str, extension: str) -> Path:
        stem = f'{self.prefix}_{ending}'
        if ending == BRAIN:
            stem = self.brain_stem or f'{stem}_{self.result.contrast}'
        return self.folder / f'{stem}{extension}'


def _rounded(dice: float | None) -> float | None:
    return None if dice is None else round(dice, 4)
