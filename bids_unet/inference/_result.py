"""The result of segmenting one scan."""

from collections.abc import Sequence
from typing import NamedTuple

import nibabel as nb
import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet._quality import Verdict
from bids_unet.image._geometry import Array, bounding_box
from bids_unet.image._orientation import axis_codes, voxel_sizes
from bids_unet.inference._parts import SegmentationParts
from bids_unet.models._labels import FIVE_TISSUES, THREE_TISSUES, Label


class Volume(NamedTuple):
    """The volume of one label of a segmentation.

    Attributes:
        segmentation: `mask`, `tissues`, `tissue5`, `regions`, `lesions` or `intracranial`; or the
            name of an atlas.
        code: the label's value in that image.
        name: the label's name.
        mm3: its volume, in true cubic millimetres.

    Examples:
        >>> [(one.code, one.name) for one in result.volumes if one.segmentation == 'tissues']
        [(1, 'Gray matter'), (2, 'White matter'), (3, 'Cerebrospinal fluid')]
    """

    segmentation: str
    code: int
    name: str
    mm3: float


class Segmentation:
    """The masks, labels and verdict of one scan, as `bids_unet.segment` returns them.

    Each image lies on the input's grid, with its qform and sform, and is made when asked for.

    Attributes:
        verdict: 'pass', 'review' or 'fail', from the automatic checks: the worse of the next two.
        mask_verdict: the verdict on the mask alone.
        tissue_verdict: the verdict on the tissues alone, or None if none were to be made.
        expected_mask_dice: an estimate of the mask's accuracy, or None for a supplied one.
        expected_gm_dice: an estimate of the gray matter's accuracy, or None without tissues.
        reasons: why it did not pass, the gravest first.
        warnings: those reasons, then what limits a result that may be right. Empty if none does.
        quality: the QC metrics behind the verdict, by name.
        corrections: how the input was read, where that was not as it stood.
        assumptions: the contrast that was assumed, or that the name's gets only a mask.
        omissions: why a result that the model could give is missing, such as `intracranial`.
        atlas_fit: soft Dice between the tissues and the aligned atlas, from 0 to 1.
        contrast: the BIDS suffix that the scan was taken to have.
        has_tissues: False with `mask_only`, for a contrast that gets only a mask, and for an
            infant, a CT or an image without tissue contrast. The tissues then raise an error.
        has_supplied_mask: whether `mask` is the caller's own, and not the model's.
        orientation: where each stored axis was taken to point, as in 'RAS'.
        voxel_size: along each stored axis, in true millimetres.
        model_name: the model that made the result.
        model_checksum: its SHA-256.

    Examples:
        >>> result.model_name, result.orientation, result.voxel_size
        ('human-t1w', 'RAS', (2.0, 2.0, 2.0))
        >>> result.tissues.shape == brain.shape
        True
        >>> list(result.probabilities)
        ['GM', 'WM', 'CSF']
    """

    def __init__(self, parts: SegmentationParts) -> None:
        self._parts, self._box = parts, bounding_box(parts.labelling.mask)
        scan, choice, assessment = parts.scan, parts.choice, parts.assessment
        self.verdict: Verdict = assessment.verdict
        self.mask_verdict: Verdict = assessment.mask_verdict or assessment.verdict
        self.tissue_verdict: Verdict | None = assessment.tissue_verdict
        self.expected_mask_dice: float | None = assessment.qc_metrics.get('expected_mask_dice')
        self.expected_gm_dice: float | None = assessment.qc_metrics.get('expected_gm_dice')
        self.reasons: tuple[str, ...] = assessment.reasons
        self.warnings: tuple[str, ...] = assessment.reasons + assessment.caveats
        self.quality: dict[str, float] = assessment.qc_metrics
        self.corrections: tuple[str, ...] = scan.corrections
        self.assumptions: tuple[str, ...] = choice.assumptions
        self.omissions: tuple[str, ...] = tuple(filter(None, [parts.cavity.omission]))
        self.atlas_fit: float = assessment.qc_metrics['atlas_fit']
        self.contrast: str = choice.contrast
        self.has_tissues: bool = parts.has_tissues
        self.has_supplied_mask: bool = parts.labelling.is_supplied
        self.orientation: str = axis_codes(parts.linear)
        self.voxel_size: tuple[float, ...] = tuple(voxel_sizes(parts.linear).tolist())
        self.model_name: str = parts.spec.name
        self.model_checksum: str = parts.checksum

    @property
    def mask(self) -> nb.Nifti1Image:
        """The brain mask, which is 1 in the brain, its ventricles and its sulci."""
        mask = self._parts.labelling.mask[self._box]
        return self._parts.scan.image_of(mask.astype(np.uint8), self._box)

    @property
    def intracranial(self) -> nb.Nifti1Image | None:
        """The intracranial mask, which is 1 in all that lies within the skull's inner table.

        Returns:
            The mask, or None without tissues, for a species that has no model of its skull, and
            for a scan that is stripped or cut. `omissions` then says which of the last two it is.
        """
        mask = self._parts.cavity.mask
        return None if mask is None else self._parts.scan.image_of(mask.astype(np.uint8))

    @property
    def brain(self) -> nb.Nifti1Image:
        """The input, with 0 outside the mask."""
        scan, box = self._parts.scan, self._box
        return scan.image_of(np.where(self._parts.labelling.mask[box], scan.as_read[box], 0), box)

    @property
    def bias_field(self) -> nb.Nifti1Image:
        """The smooth gain of the coil, whose median in the mask is 1."""
        return self._parts.scan.image_of(self._gain())

    @property
    def bias_corrected(self) -> nb.Nifti1Image:
        """The whole input, divided by `bias_field`."""
        return self._parts.scan.image_of(self._parts.scan.as_read / self._gain())

    @property
    def uncertainty(self) -> nb.Nifti1Image:
        """The network's probability that a voxel's label is wrong, inside the mask and outside."""
        labelling = self._parts.labelling
        box = bounding_box(labelling.mask | (labelling.brain_map > 0))
        doubt = np.abs(labelling.mask[box] - labelling.brain_map[box])
        if self.has_tissues:
            doubt = np.maximum(doubt, labelling.spread(1 - labelling.three_maps.max(0), box))
        return self._parts.scan.image_of(doubt.clip(0, 1), box)

    @property
    def tissues(self) -> nb.Nifti1Image:
        """The labels of the three tissues: 1 gray matter, 2 white matter, 3 CSF."""
        return self._image(self._parts.labelling.three)

    @property
    def probabilities(self) -> dict[str, nb.Nifti1Image]:
        """The maps 'GM', 'WM' and 'CSF', which sum to 1 inside the mask and are 0 outside."""
        pairs = zip(THREE_TISSUES, self._parts.labelling.rounded_three_maps(), strict=True)
        return {label.abbreviation: self._image(values) for label, values in pairs}

    @property
    def tissue5(self) -> nb.Nifti1Image:
        """The labels of the five tissues.

        They are 1 white matter, 2 cortex, 3 cerebellar cortex, 4 basal ganglia and thalamus, 5 CSF.
        """
        return self._image(self._parts.labelling.five)

    @property
    def tissue5_probabilities(self) -> nb.Nifti1Image:
        """The maps of the five tissues, in the order of their codes, as one 4D image."""
        return self._image(self._parts.labelling.rounded_five_maps())

    @property
    def regions(self) -> nb.Nifti1Image | None:
        """The regions, by their FreeSurfer codes, or None if the model has no regions."""
        return (
            self._image(self._parts.labelling.regions)
            if self._parts.region_labels and self.has_tissues
            else None
        )

    @property
    def lesions(self) -> nb.Nifti1Image | None:
        """The mask of large lesions, or None unless they were asked for."""
        lesions = self._parts.labelling.lesions
        return None if lesions is None else self._spread(lesions)

    @property
    def volumes(self) -> list[Volume]:
        """The volume of each label: the count of its voxels, times the volume of a voxel."""
        labelling, voxel = self._parts.labelling, self._parts.scan.grid.voxel_volume
        volumes = [Volume('mask', 1, 'Brain', labelling.size * voxel)]
        if labelling.lesions is not None:
            volumes.append(Volume('lesions', 1, 'Lesions', int(labelling.lesions.sum()) * voxel))
        groups: tuple[tuple[str, Sequence[Label], Array], ...] = (
            ('tissues', THREE_TISSUES, labelling.three),
            ('tissue5', FIVE_TISSUES, labelling.five),
            ('regions', self._parts.region_labels, labelling.regions),
        )
        for segmentation, labels, codes in groups if self.has_tissues else ():
            for code, name, _ in labels:
                count = int(np.count_nonzero(codes == code))
                volumes.append(Volume(segmentation, code, name, count * voxel))
        if (cavity := self._parts.cavity.mask) is not None:
            count = int(np.count_nonzero(cavity))
            volumes.append(Volume('intracranial', 1, 'Intracranial', count * voxel))
        return volumes

    def _gain(self) -> Array:
        return self._parts.bias.coil_gain(self._parts.scan.grid, self._parts.labelling.mask)

    def _image(self, values: Array) -> nb.Nifti1Image:
        parts, name = self._parts, self._parts.scan.name
        if parts.why_no_tissues:
            raise BidsUnetError(f'{name}: has no tissues. {parts.why_no_tissues}')
        if not self.has_tissues and not parts.choice.mask_only:
            raise BidsUnetError(f'{name}: has no tissues. Segment it without mask_only.')
        if not self.has_tissues:
            raise BidsUnetError(
                f'{name}: the model {self.model_name} gives only a mask for '
                f'{self.contrast} scans. Use the mask, or train a model for that contrast.'
            )
        return self._spread(values)

    def _spread(self, values: Array) -> nb.Nifti1Image:
        return self._parts.scan.image_of(self._parts.labelling.spread(values, self._box), self._box)
