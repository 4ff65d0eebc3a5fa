"""Keep a rerun from undoing the user's work: a mask edited in place, or corrected results."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import CORRECTIONS, ENDINGS, BidsScan
from bids_unet.dataset._plan import Failure, Job, Plan
from bids_unet.image._io import load_image, read_volumes
from bids_unet.reports._record import UNKNOWN_MASK, ScanRecord, digest_of_mask, read_record_if_any
from bids_unet.utils._files import digest_of_file
from bids_unet.utils._locks import locked, output_lock
from bids_unet.utils._text import some_of


def with_earlier_correction(job: Job, output_dir: Path) -> Job:
    """Let corrected results count as finished in a run that is given no corrections."""
    record = read_record_if_any(job.scan.record_path(output_dir))
    if record and record.supplied_mask:
        return replace(job, correction_digest=record.supplied_mask.sha256)
    return job


def protect_corrections(plan: Plan, output_dir: Path, folder: Path | None) -> list[str]:
    """Turn each job that would lose the user's work into a failure, and return warnings.

    Those failures name no scan, so that its record stays as it is.
    """
    warnings, jobs, taken_back = [], [], []
    for job in plan.finished:
        if was_edited(job.scan, output_dir) and not _has_copy(job, output_dir):
            cause = 'and the other results do not follow it'
            warnings.append(_describe_edit(job.scan, output_dir, folder, cause))
    for job in plan.jobs:
        record = read_record_if_any(job.scan.record_path(output_dir))
        supplied = record.supplied_mask if record and not job.correction else None
        if was_edited(job.scan, output_dir) and not _has_copy(job, output_dir):
            cause = 'so the scan is not segmented again, which would overwrite it'
            plan.failures.append(Failure(_describe_edit(job.scan, output_dir, folder, cause)))
        elif supplied and not folder:
            message = (
                f'{job.scan.path}: is not segmented again, as its results follow the corrected '
                f'mask {supplied.path}. Give --corrections again, or another output folder.'
            )
            plan.failures.append(Failure(message))
        else:
            jobs.append(job)
            taken_back += [job.scan.path.name] * bool(supplied)
    plan.jobs = jobs
    if taken_back:
        warnings.append(
            f'{folder}: no longer has a mask for {some_of(taken_back, 20)}, so the '
            "model's own takes its place."
        )
    return warnings


def was_edited(scan: BidsScan, output_dir: Path) -> bool:
    """Tell whether the scan's mask in the output folder is another than the one we wrote."""

    def differs() -> bool:
        record = read_record_if_any(scan.record_path(output_dir))
        return bool(record and is_other_mask(output_dir / scan.output(ENDINGS['mask']), record))

    if scan.is_section or not differs():
        return False
    # Another job may have been between writing the one and the other.
    with locked(output_lock(output_dir, scan.subject)):
        return differs()


def is_other_mask(path: Path, record: ScanRecord) -> bool:
    """Compare a mask with its record. One that is missing or damaged is nobody's work."""
    if record.format_version == 1 or record.mask_digest in ('', UNKNOWN_MASK):
        return False
    try:
        values = next(read_volumes(load_image(path), str(path)))
    except BidsUnetError:
        return False
    digest = digest_of_mask(np.nan_to_num(values).round(3) != 0)
    return digest not in (record.mask_digest, record.incoming_digest)


def _has_copy(job: Job, output_dir: Path) -> bool:
    return job.correction is not None and job.correction_digest == digest_of_file(
        output_dir / job.scan.output(ENDINGS['mask'])
    )


def _describe_edit(scan: BidsScan, output_dir: Path, folder: Path | None, cause: str) -> str:
    mask, folder = scan.output(ENDINGS['mask']), folder or output_dir / CORRECTIONS
    return (
        f'{output_dir / mask}: was edited after it was written, {cause}. Move it to '
        f'{folder / mask.parent}, and give --corrections {folder}; or delete it.'
    )
