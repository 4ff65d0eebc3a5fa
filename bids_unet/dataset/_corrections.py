"""Find the files that the user corrected, for `participant` and for `train`."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._listing import Listing
from bids_unet.dataset._naming import ENDINGS, EXTENSIONS, BidsScan, name_scan
from bids_unet.dataset._plan import Failure, Job, Plan
from bids_unet.reports._record import read_record_if_any
from bids_unet.utils._files import digest_of_file
from bids_unet.utils._text import some_of

NAMING = 'as bids-unet names its outputs, as in sub-01/anat/sub-01_desc-brain_mask.nii.gz'
_EDITORS_FORMATS = (*EXTENSIONS, '.mgz', '.mgh', '.nrrd', '.mha', '.mhd', '.mif', '.img', '.mnc')
# What else a copy of an output folder holds.
_OTHER_OUTPUT = re.compile(
    r'_space-|_(dseg|probseg|xfm|jacobian)\.|_desc-(intracranial|lesion)_|_desc-brain_(?!mask)'
)


def find_correction(scan: BidsScan, folder: Path, ending: str = ENDINGS['mask']) -> Path | None:
    """Find the file that has the name and place of one of the scan's outputs."""
    paths = _present(scan, folder, ending)
    if len(paths) > 1:
        raise BidsUnetError(
            f'{paths[0]}: {paths[1].name} lies beside it, and both are for {scan.path.name}. '
            'Keep only the one that you corrected.'
        )
    return paths[0] if paths else None


def add_corrections(plan: Plan, root: Path, folder: Path, output_dir: Path, is_whole: bool) -> None:
    """Give the plan's jobs their corrected masks, and warn of the files that no job takes.

    `is_whole` tells that every subject is selected. Otherwise the others' files are passed over.
    """
    images = _list_images(folder)
    is_in_use = any(_came_from(job, folder, output_dir) for job in plan.jobs)
    if not any(f'_{ENDINGS["mask"]}.nii' in path.name for path in images):
        message = f'{folder}: holds no brain masks. Name them {NAMING}.'
        if not is_in_use:  # or else the last correction was taken back
            raise BidsUnetError(message)
        plan.warnings.append(message)
    if not is_whole:
        images = [path for path in images if _subjects_in(path, folder) & plan.listings.keys()]
    plan.warnings += _describe_unused(images, root, folder, plan)
    jobs = []
    for job in plan.jobs:
        try:
            jobs.append(_with_correction(job, folder, output_dir))
        except BidsUnetError as error:
            plan.failures.append(Failure(str(error), job.scan))
    plan.jobs = jobs


def _present(scan: BidsScan, folder: Path, ending: str) -> list[Path]:
    paths = (folder / scan.output(ending, extension) for extension in EXTENSIONS)
    return [path for path in paths if os.path.lexists(path)]


def _with_correction(job: Job, folder: Path, output_dir: Path) -> Job:
    if job.scan.is_section or not (path := find_correction(job.scan, folder)):
        return job
    own, target = output_dir / job.scan.output(ENDINGS['mask']), Path(os.path.realpath(path))
    if target.name == own.name and is_same_folder(target.parent, own.parent):
        raise BidsUnetError(
            f'{path}: is a link to {own}, which this run would overwrite. Put a copy of that '
            'file in its place.'
        )
    return replace(job, correction=path, correction_digest=digest_of_file(path) or 'unreadable')


def is_same_folder(one: Path, other: Path) -> bool:
    """Compare two folders, of which a container may mount one in two places."""
    return os.path.isdir(one) and os.path.isdir(other) and one.samefile(other)


def _came_from(job: Job, folder: Path, output_dir: Path) -> bool:
    record = read_record_if_any(job.scan.record_path(output_dir))
    supplied = record.supplied_mask if record else None
    return bool(supplied and Path(supplied.path).resolve().is_relative_to(folder.resolve()))


def _list_images(folder: Path) -> list[Path]:
    """List those at most as deep as a session's `anat`, and fail on a folder that may hide one."""
    if not os.path.isdir(folder):
        raise BidsUnetError(
            f'{folder}: no such folder. Give --corrections the folder that holds the sub-* '
            'folders of the corrected masks.'
        )

    def refuse(error: OSError) -> None:
        raise BidsUnetError(
            f'{error.filename}: cannot be read ({error.strerror}). Check its permissions.'
        )

    images = []
    for place, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        is_deep = len(Path(place).relative_to(folder).parts) >= 3
        folders[:] = [name for name in folders if not (is_deep or name.startswith('.'))]
        images += [Path(place, n) for n in names if n.endswith(_EDITORS_FORMATS) and n[0] != '.']
    return sorted(images)


def _subjects_in(path: Path, folder: Path) -> set[str]:
    return set(re.findall(r'sub-[^_/.]+', path.relative_to(folder).as_posix()))


def _describe_unused(images: list[Path], root: Path, folder: Path, plan: Plan) -> Iterator[str]:
    named = {subject for path in images for subject in _subjects_in(path, folder)}
    scans = _scans_of(root, {s: one for s, one in plan.listings.items() if s in named})
    places = {folder / s.output(ENDINGS['mask'], ext) for s in scans for ext in EXTENSIONS}
    by_name = {place.name: place for place in places}
    strays = [path for path in images if path not in places and not _OTHER_OUTPUT.search(path.name)]
    for path in strays:
        if place := by_name.get(path.name):
            yield f'{path}: is not used, as it is in the wrong folder. Move it to {place.parent}.'
    if names := [str(path.relative_to(folder)) for path in strays if path.name not in by_name]:
        yield (
            f'{folder}: no scan of the dataset matches {some_of(names, 20)}. To be used, masks '
            f'must be NIfTI files, named {NAMING}.'
        )
    labels_alone = [
        job.scan.prefix
        for job in plan.jobs
        if job.scan.subject in named
        and not _present(job.scan, folder, ENDINGS['mask'])
        and any(_present(job.scan, folder, ENDINGS[k]) for k in ('tissues', 'tissue5', 'regions'))
    ]
    if labels_alone:
        yield (
            f'{folder}: has labels but no brain mask for {some_of(labels_alone)}. Only `train` '
            'reads labels, so add a mask.'
        )


def _scans_of(root: Path, listings: Mapping[str, Listing]) -> list[BidsScan]:
    """Name every image, as the mask of a scan that this run does not select is no mistake."""
    paths = (path for listing in listings.values() for path in (*listing.images, *listing.ignored))
    return [name_scan(path, root) for path in paths]
