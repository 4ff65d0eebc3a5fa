"""Tell which scans an earlier run has already finished."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

from bids_unet._version import __version__
from bids_unet.dataset._plan import Job, ScanOptions
from bids_unet.image._companions import find_bval, find_second_inversion
from bids_unet.models._catalogue import checksum
from bids_unet.reports._record import ScanRecord, read_record_if_any
from bids_unet.utils._files import digest_of_file


def with_fingerprints(jobs: Sequence[Job], options: ScanOptions) -> list[Job]:
    """Give each job a fingerprint of its inputs.

    Files count by their content, as copying and DataLad both change, or keep, their dates.
    """
    checksum_of = cache(checksum)
    settings = asdict(replace(options, omp_nthreads=1, device=''))
    stamped = []
    for job in jobs:
        path = job.scan.path
        files = filter(None, (path, find_bval(path), find_second_inversion(path)))
        facts: list[object] = [__version__, settings, job.scan.uri, job.species, job.lesions]
        facts += [job.pixel_size, job.age, *map(asdict, job.spaces)]
        facts += [job.model and checksum_of(job.model), *map(digest_of_file, files)]
        facts += filter(None, [job.correction_digest])
        stamped.append(
            replace(job, fingerprint=hashlib.sha256(json.dumps(facts).encode()).hexdigest())
        )
    return stamped


def finished_record(job: Job, output_dir: Path) -> ScanRecord | None:
    """Return the record of a job that need not be run again, if there is one.

    A model that is yet to be trained has no checksum, so its scans are never finished.
    """
    record = read_record_if_any(job.scan.record_path(output_dir))
    if record and job.model and record.fingerprint == job.fingerprint:
        return record if all((output_dir / name).is_file() for name in record.files) else None
    return None
