"""What a `Segmentation` is made of. Its writers and registration read this too."""

from dataclasses import dataclass

from bids_unet._quality import Assessment
from bids_unet.image._geometry import Array
from bids_unet.image._scan import Scan
from bids_unet.inference.published._deformation import Deformation
from bids_unet.inference.steps._bias import BiasField
from bids_unet.inference.steps._contrast import Blend
from bids_unet.inference.steps._intracranial import Cavity
from bids_unet.inference.steps._labelling import Labelling
from bids_unet.models._labels import Label, region_labels
from bids_unet.models._select import ModelSelection
from bids_unet.models._spec import ModelSpec


@dataclass(frozen=True, kw_only=True)
class SegmentationParts:
    scan: Scan
    linear: Array  # the scan's axes, once it is turned upright
    spec: ModelSpec
    checksum: str  # of the model
    choice: ModelSelection
    labelling: Labelling
    bias: BiasField
    assessment: Assessment
    mask_only: bool = False  # as the caller asked
    why_no_tissues: str = ''  # where the image is the cause, and not its contrast's name
    is_infant: bool = False
    from_atlas: Array | None = None
    cavity: Cavity = Cavity()  # noqa: RUF009  (a tuple)
    deformation: Deformation | None = None
    blend: Blend | None = None

    @property
    def has_tissues(self) -> bool:
        return not (self.mask_only or self.choice.mask_only)

    @property
    def region_labels(self) -> list[Label]:
        return region_labels(self.spec.structures)
