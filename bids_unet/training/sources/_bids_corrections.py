"""Pair the scans of a BIDS dataset with their corrected masks and labels."""

from collections.abc import Sequence
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.dataset import _select as dataset
from bids_unet.dataset._corrections import NAMING, find_correction
from bids_unet.dataset._naming import ENDINGS, SUFFIXES, BidsScan, name_scan
from bids_unet.dataset._participants_tsv import read_species
from bids_unet.models._species import binomial
from bids_unet.training.recipe._label_schemes import Scheme
from bids_unet.training.sources._labelled_scans import Example

_MOST_SUBJECTS = 5
# The finest that a scan has is used.
_LABEL_FILES: dict[str, Scheme] = {
    ENDINGS['regions']: 'freesurfer',
    ENDINGS['tissue5']: 'tissue5',
    ENDINGS['tissues']: 'tissue3',
}


def find_examples(
    root: Path, corrections: Path | None, subjects: Sequence[str], species: str | None
) -> tuple[list[Example], list[Example]]:
    """Find the corrected scans to train on, and those of the other subjects, to score on.

    By default the first five subjects are trained on, but never the last one of several.
    """
    corrections = corrections or _only_derivative(root)
    present = subjects_of_species(root, species)
    found: dict[str, list[Example]] = {}
    for subject, paths in dataset.find_scans(root, present, (), SUFFIXES, {}).items():
        for path in paths:
            if example := _example(name_scan(path, root), corrections):
                found.setdefault(subject, []).append(example)
    missing = [subject for subject in subjects if subject not in found]
    if missing or not found:
        whose = missing[0] if missing else f"any scan of the model's species in {root}"
        raise BidsUnetError(
            f'{corrections}: has no mask or labels for {whose}. Name them {NAMING}.'
        )
    chosen = subjects or list(found)[: min(max(len(found) - 1, 1), _MOST_SUBJECTS)]
    training = [example for subject in chosen for example in found[subject]]
    return training, [one for subject in found if subject not in chosen for one in found[subject]]


def subjects_of_species(root: Path, species: str | None) -> list[str]:
    """List the subjects of the species, and those whose species is not stated."""
    stated = read_species(root / 'participants.tsv')
    return [
        subject
        for subject in dataset.list_subjects(root)
        if not species or stated.get(subject.lower(), binomial(species)) == binomial(species)
    ]


def _only_derivative(root: Path) -> Path:
    dataset.list_subjects(root)
    folders = sorted({path.parent for path in root.glob('derivatives/*/sub-*')})
    if len(folders) != 1:
        raise BidsUnetError(
            f'{root / "derivatives"}: has {len(folders)} folders of subjects. '
            'Give the one with the corrected masks or labels with --corrections.'
        )
    return folders[0]


def _example(scan: BidsScan, corrections: Path) -> Example | None:
    mask = find_correction(scan, corrections)
    for ending, scheme in _LABEL_FILES.items():
        if labels := find_correction(scan, corrections, ending):
            return Example(scan.path, scan.suffix, mask, labels, scheme)
    return Example(scan.path, scan.suffix, mask, None, None) if mask else None
