"""What became of one scan: all that reports and the group level know of it."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pydantic import BaseModel, ValidationError

from bids_unet._errors import BidsUnetError
from bids_unet._quality import REVIEW, THICK_SLICE, Verdict
from bids_unet._version import __version__
from bids_unet.utils._files import read_user_text, split_image_name, write_json

if TYPE_CHECKING:
    import numpy.typing as npt

FORMAT_VERSION = 3
RECORD_ENDING = '_report.json'
UNKNOWN_MASK = 'unknown'
_PARTIAL = 0.25  # with this share of the brain out of view, a scan is as unfit as a flagged one


class Area(NamedTuple):
    label_set: str
    code: int
    name: str
    score: float
    pixels: int
    mm2: float | None


class Alignment(BaseModel):
    """The rigid transform to the best anatomical scan of the session."""

    reference: str
    warnings: list[str]
    files: list[str]
    fingerprint: str  # of both results


class SuppliedMask(BaseModel):
    """The user's file that took the place of the model's mask."""

    path: str
    sha256: str


class ScanRecord(BaseModel):
    format_version: int = FORMAT_VERSION
    version: str = __version__
    source: str
    is_section: bool = False
    error: str | None = None  # if set, only what `as_failed` keeps may be, by an earlier run
    species: str = ''
    model: str = ''
    mask_digest: str = ''  # ties a rating to the mask that was seen
    incoming_digest: str = ''  # of the mask that was replacing it when the job ended
    supplied_mask: SuppliedMask | None = None
    model_folder: str = ''  # unless it is shipped
    options: list[str] | None = None  # of the participant level, to treat the scan alike again
    verdict: Verdict | None = None  # format 1 had none
    mask_verdict: Verdict | None = None  # format 2 had neither of these
    tissue_verdict: Verdict | None = None
    reasons: list[str] = []
    quality: dict[str, float] = {}
    facts: dict[str, str] = {}
    warnings: list[str] = []  # the reasons among them
    corrections: list[str] = []
    omissions: list[str] = []  # why an output is missing
    volumes: list[tuple[str, int, str, float]] = []  # segmentation, code, name, mm³
    areas: list[Area] = []  # of a section's regions
    alignment: Alignment | None = None
    methods: list[str] = []
    figures: dict[str, str] = {}  # by kind, the name of a file beside the record
    slices: dict[str, str] = {}  # by kind of figure, each slice's `left,top,width,height`
    files: list[str] = []  # all that it vouches for, from the output folder
    fingerprint: str = ''  # of the scan, model, options and release

    @property
    def name(self) -> str:
        return Path(self.source).name

    @property
    def contrast(self) -> str:
        if self.is_section:
            return 'section'
        return split_image_name(Path(self.source))[0].rpartition('_')[2]

    @property
    def status(self) -> str:
        return 'error' if self.error else self.verdict or 'unchecked'

    @property
    def mask_source(self) -> str | None:
        if self.error or self.is_section:
            return None
        return 'supplied' if self.supplied_mask else 'model'

    def add_figures(self, figures: Mapping[str, tuple[Path, str]]) -> None:
        """Note each kind's file and slices. An overlay has none of its own."""
        self.figures |= {kind: path.name for kind, (path, _) in figures.items()}
        self.slices |= {kind: slices for kind, (_, slices) in figures.items() if slices}

    @property
    def unfitness(self) -> float:
        """Its concern, or more if a passing scan is too partial or coarse to be a reference."""
        quality = self.quality
        return max(
            quality.get('concern', 0),
            quality.get('beyond_view', 0) / _PARTIAL,
            quality.get('finest_voxel', 0) - THICK_SLICE + REVIEW,
        )

    def as_failed(self, error: str) -> 'ScanRecord':
        kept = {'source', 'is_section', 'files', 'incoming_digest', 'supplied_mask'}
        # Format 1 had no digest of the mask's voxels, and the new record must not claim one.
        digest = self.mask_digest if self.format_version > 1 else UNKNOWN_MASK
        return ScanRecord(error=error, mask_digest=digest, **self.model_dump(include=kept))

    def save(self, path: Path) -> Path:
        return write_json(path, self.model_dump(mode='json'))


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def digest_of_mask(mask: 'npt.NDArray[Any]') -> str:
    """Identify a mask of 0 and 1 by its voxels, in the axis order of its file."""
    return digest_of(mask.astype('uint8').tobytes())


def read_record(path: Path) -> ScanRecord:
    try:
        content = json.loads(read_user_text(path))
        if content['format_version'] > FORMAT_VERSION:
            raise BidsUnetError(f'{path}: was written by a newer release. Upgrade bids-unet.')
        if content['format_version'] == 1:
            content |= _implied_by_format_1(content)
        return ScanRecord.model_validate(content)
    except (ValidationError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise BidsUnetError(f'{path}: is damaged. Run that subject again.') from error


def read_record_if_any(path: Path) -> ScanRecord | None:
    try:
        return read_record(path)
    except BidsUnetError:
        return None


def _implied_by_format_1(content: dict[str, Any]) -> dict[str, Any]:
    facts = content.get('facts', {})
    fit = facts.get('Fit to the atlas')
    return {
        'species': facts.get('Species', '').lower(),
        'model': facts.get('Model', '').partition(' ')[0],
        'mask_digest': digest_of(json.dumps([facts, content.get('volumes')]).encode()),
        'quality': {'atlas_fit': float(fit)} if fit else {},
    }
