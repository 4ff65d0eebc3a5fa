"""The scans of a BIDS dataset that a published method trains and validates on."""

from collections.abc import Sequence
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset import _select as dataset
from bids_unet.dataset._naming import SUFFIXES, name_scan
from bids_unet.training.sources._bids_corrections import find_examples, subjects_of_species
from bids_unet.training.sources._labelled_scans import Example

_VALIDATED_SHARE = 1 / 8


def find_unlabelled(root: Path, species: str) -> list[Example]:
    """Find a dataset's scans to train on, without looking at any derivative."""
    subjects = subjects_of_species(root, species)
    found = dataset.find_scans(root, subjects, (), SUFFIXES, {}) if subjects else {}
    scans = [name_scan(path, root) for paths in found.values() for path in paths]
    return [Example(scan.path, scan.suffix, None, None, None) for scan in scans]


def find_labelled(root: Path, corrections: Path | None, species: str) -> list[Example]:
    training, others = find_examples(root, corrections, (), species)
    return training + others


def split_by_subject(
    root: Path,
    examples: Sequence[Example],
    contrast: str | None,
    subjects: Sequence[str],
    validates: bool,
) -> tuple[list[Example], list[Example]]:
    """Train on `subjects` and validate on the others, who by default are the last eighth."""
    found: dict[str, list[Example]] = {}
    for example in examples:
        if contrast in (None, example.contrast):
            found.setdefault(example.image.relative_to(root).parts[0], []).append(example)
    missing = [subject for subject in subjects if subject not in found]
    if missing or not found:
        raise BidsUnetError(
            f'{root}: has no {contrast or "anatomical"} scan to train on'
            f'{f" for {missing[0]}" if missing else ""}. Check --species, --contrast and '
            '--participant-label, and that labels are named as bids-unet names its outputs.'
        )
    left_out = max(round(_VALIDATED_SHARE * len(found)), 1) if validates and len(found) > 1 else 0
    chosen = subjects or list(found)[: len(found) - left_out]
    others = [subject for subject in found if subject not in chosen and validates]
    return [e for s in chosen for e in found[s]], [e for s in others for e in found[s]]
