"""The tissue classes of the output files, and how a model's structures map to them."""

from typing import Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, PositiveInt

Tissue = Literal['WM', 'GM', 'cerebellum', 'deep', 'CSF']


class Label(NamedTuple):
    code: int
    name: str
    abbreviation: str


THREE_TISSUES = (
    Label(1, 'Gray matter', 'GM'),
    Label(2, 'White matter', 'WM'),
    Label(3, 'Cerebrospinal fluid', 'CSF'),
)
FIVE_TISSUES = (
    Label(1, 'White matter and brainstem', 'WM'),
    Label(2, 'Cortex, hippocampus and amygdala', 'GM'),
    Label(3, 'Cerebellar cortex', 'cerebellum'),
    Label(4, 'Basal ganglia and thalamus', 'deep'),
    Label(5, 'Cerebrospinal fluid', 'CSF'),
)
# The three-tissue code of each of the five tissues.
FIVE_TO_THREE = (2, 1, 1, 1, 3)


class Structure(BaseModel):
    """A class that a network predicts. Class 0 is the background, which has no entry."""

    model_config = ConfigDict(extra='forbid', frozen=True)

    tissue: Tissue
    # Codes in the regions file: (left, right), one for a midline region, or none.
    region: tuple[PositiveInt, PositiveInt] | tuple[PositiveInt] | tuple[()] = ()
    # Large and uniform enough to measure the bias field on.
    uniform: bool = False


Structures = dict[str, Structure]


def tissue_codes(structures: Structures) -> list[int]:
    """Return the five-tissue code of each class, from the background on."""
    codes = {label.abbreviation: label.code for label in FIVE_TISSUES}
    return [0, *(codes[structure.tissue] for structure in structures.values())]


def region_labels(structures: Structures) -> list[Label]:
    labels = []
    for key, structure in structures.items():
        sides = ('left ', 'right ') if len(structure.region) == 2 else ('',)
        for side, code in zip(sides, structure.region, strict=False):
            name = side + key.replace('_', ' ')
            labels.append(Label(code, name.capitalize(), name.replace(' ', '-')))
    return sorted(labels)
