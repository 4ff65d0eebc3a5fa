"""The files and commands that take a poor mask to a corrected result, and to an adapted model."""

import shlex
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from bids_unet.dataset._naming import CORRECTIONS, ENDINGS, SUFFIXES, session_of
from bids_unet.derivatives._folder import MODELS
from bids_unet.group._scans import StudyScan

TO_CORRECT = ('poor', 'bad')


class Steps(NamedTuple):
    """What to do for one scan. Commands are quoted for a POSIX shell."""

    scan: str  # the path of the image
    mask: str  # the path of the file to edit
    copy: str  # the command that makes that file; empty if it is there
    run: str  # a command that ends in --participant-label
    label: str  # to follow it
    train: str  # empty for a contrast that `train` does not take
    knows_options: bool  # those of the run that made the mask


class Correcting(NamedTuple):
    steps: dict[str, Steps]  # by scan
    group: str  # the command to gather the results again


def plan_correcting(
    scans: Sequence[StudyScan], bids_dir: Path | None, output_dir: Path
) -> Correcting:
    """Write the steps for each scan that has a brain mask. `bids_dir` is None if it is unknown."""
    dataset = bids_dir or Path('BIDS_DIR')
    scans = [scan for scan in scans if scan.record.mask_source]
    # A run takes one folder, so new corrections join the earlier ones.
    in_use = Counter(filter(None, map(_corrections_folder, scans)))
    usual = max(in_use, key=in_use.__getitem__, default=output_dir / CORRECTIONS)
    steps = {
        scan.name: _steps(scan, dataset, output_dir, _corrections_folder(scan) or usual)
        for scan in scans
    }
    return Correcting(steps, _command('bids-unet', dataset, output_dir, 'group'))


def commands_for(steps: Sequence[Steps]) -> list[str]:
    """Join the scans that were run with the same options. `correcting.js` does likewise."""
    labels: dict[str, dict[str, None]] = {}
    for one in steps:
        labels.setdefault(one.run, {})[one.label] = None
    return [' '.join([run, *own]) for run, own in labels.items()]


def _steps(scan: StudyScan, dataset: Path, output_dir: Path, folder: Path) -> Steps:
    record, mask = scan.record, _mask_of(scan)
    corrected = Path(record.supplied_mask.path) if record.supplied_mask else folder / mask
    copy = [('mkdir', '-p', corrected.parent), ('cp', '-n', output_dir / mask, corrected)]
    session = session_of(mask)
    run = (
        *('bids-unet', dataset, output_dir, 'participant', *(record.options or ())),
        *('--corrections', folder, *(('--session-label', session) if session else ())),
        '--participant-label',
    )
    train = (
        *('bids-unet', 'train', '--init', record.model_folder or record.model),
        *('--dataset', dataset, '--corrections', folder),
        *('-o', output_dir / MODELS / f'{record.model}-adapted'),
    )
    return Steps(
        scan=str(dataset / mask.with_name(record.name)),
        mask=str(corrected),
        copy='' if record.supplied_mask else ' && '.join(_command(*words) for words in copy),
        run=_command(*run),
        label=shlex.quote(scan.subject),
        train=_command(*train) if record.contrast in SUFFIXES else '',
        knows_options=record.options is not None,
    )


def _mask_of(scan: StudyScan) -> Path:
    """Name the scan's mask, from the output folder. The oldest records list no files."""
    name = f'{scan.name}_{ENDINGS["mask"]}.nii.gz'
    listed = (Path(file) for file in scan.record.files if file.endswith(f'/{name}'))
    return next(listed, Path(scan.subject, session_of(Path(name)) or '', 'anat', name))


def _corrections_folder(scan: StudyScan) -> Path | None:
    supplied = scan.record.supplied_mask
    return Path(*Path(supplied.path).parts[: -len(_mask_of(scan).parts)]) if supplied else None


def _command(*words: object) -> str:
    return shlex.join(map(str, words))
