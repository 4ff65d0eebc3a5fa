"""The ways in which corrected scans are numbered: masks, tissues and FreeSurfer's codes."""

from typing import Literal

from bids_unet.models._labels import FIVE_TISSUES, Structures, Tissue
from bids_unet.training.recipe._schema import LabelMapping

Scheme = Literal['mask', 'tissue3', 'tissue5', 'freesurfer']

FREESURFER_TISSUES: dict[Tissue, list[int]] = {
    'WM': [2, 41, 7, 46, 16, 28, 60, 77, *range(251, 255), *range(3000, 5003)],
    'GM': [3, 42, 17, 53, 18, 54, *range(1000, 3000), *range(11100, 12176)],
    'cerebellum': [8, 47],
    'deep': [10, 49, 11, 50, 12, 51, 13, 52, 26, 58],
    'CSF': [4, 43, 5, 44, 14, 15, 24, 31, 63],
}
_THREE_TISSUES = {'GM|cerebellum|deep': [1], 'WM': [2], 'CSF': [3]}


def scheme_mapping(scheme: Scheme, structures: Structures) -> LabelMapping:
    """Map each code to its structure, or else to all the structures of its tissue."""
    present = {structure.tissue for structure in structures.values()}
    if scheme == 'tissue3':
        labels = _THREE_TISSUES
    elif scheme == 'tissue5':
        labels = {label.abbreviation: [label.code] for label in FIVE_TISSUES}
    else:
        labels = {name: list(s.region) for name, s in structures.items() if s.region}
        regions = {code for codes in labels.values() for code in codes}
        labels |= {t: [c for c in cs if c not in regions] for t, cs in FREESURFER_TISSUES.items()}
    kept = {
        '|'.join(part for part in key.split('|') if part in present or part in structures): codes
        for key, codes in labels.items()
    }
    others = '|'.join(structures) if scheme == 'freesurfer' else None
    return LabelMapping(labels={key: codes for key, codes in kept.items() if key}, others=others)
