"""Put a scan's files in the output folder."""

import filecmp
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from bids_unet.reports._record import ScanRecord, read_record_if_any
from bids_unet.utils._files import atomic_path, remove_partials


def publish(
    root: Path, copies: Mapping[str, Path], record: ScanRecord, target: Path, within: str = ''
) -> None:
    """Copy each file atomically. The record comes last, at `target`, so it vouches for the others.

    `copies` are by their names from `root`. Only files `within` that folder are ever removed, and
    the caller holds its lock.
    """
    for folder in {target.parent, *((root / name).parent for name in copies)}:
        remove_partials(folder)
    earlier = read_record_if_any(target) or ScanRecord(source=record.source)
    others = [name for name in earlier.files if name not in copies and _is_in(name, within)]
    stale = _of_other_transforms(root, copies, others) + (
        earlier.alignment.files if earlier.alignment else []
    )
    # Until the last file is in place, old and new ones are mixed.
    error = f'{record.name}: its results were being written when the job ended. Run it again.'
    meanwhile = {
        'files': [*copies, *others],
        'incoming_digest': record.mask_digest,
        'supplied_mask': record.supplied_mask or earlier.supplied_mask,
    }
    earlier.model_copy(update=meanwhile).as_failed(error).save(target)
    for name, file in copies.items():
        with atomic_path(root / name) as partial:
            shutil.copyfile(file, partial)
    # They may belong to another mask, as tissues do after a rerun with --mask-only.
    masks = [(one.mask_digest, bool(one.supplied_mask)) for one in (earlier, record)]
    is_other_mask = earlier.mask_digest and masks[0] != masks[1]
    for name in others:
        # Every run writes a skull-stripped image, so one under another name has been replaced.
        if is_other_mask or name in stale or re.search('_desc-brain_(?!mask)', Path(name).name):
            (root / name).unlink(missing_ok=True)
    record.files = [*copies, *(name for name in others if (root / name).exists())]
    record.save(target)


def _of_other_transforms(root: Path, copies: Mapping[str, Path], others: list[str]) -> list[str]:
    """Find the files that were made with a transform which is about to be replaced by another."""
    stale = []
    for name, file in copies.items():
        is_replaced = name.endswith('_xfm.h5') and (root / name).is_file()
        if is_replaced and not filecmp.cmp(file, root / name, shallow=False):
            space = name.rpartition('_to-')[2].partition('_')[0].replace('+', '_cohort-')
            stale += [other for other in others if f'_space-{space}_' in other or '_seg-' in other]
    return stale


def _is_in(name: str, folder: str) -> bool:
    path = Path(name)
    return path.is_relative_to(folder) and not path.is_absolute() and '..' not in path.parts
