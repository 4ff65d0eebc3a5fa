"""What each figure shows, in colours that colour-blind readers can tell apart."""

from collections.abc import Iterable
from itertools import cycle
from typing import NamedTuple

SCAN = 'scan'  # the figure that overlays are laid on


class Contour(NamedTuple):
    name: str
    colour: str
    codes: tuple[int, ...]  # of the image that it outlines


class Scale(NamedTuple):
    colour_map: str
    highest: float
    meaning: str
    lowest: float = 0


class Legend(NamedTuple):
    title: str
    contours: tuple[Contour, ...] = ()
    scale: Scale | None = None
    is_overlay: bool = True


ORANGE, BLUE, YELLOW = '#ff6a13', '#1f8fff', '#f0e442'
PINK = '#ff9ee0'
PROBABILITY = Scale('cividis', 1, 'probability')
UNCERTAINTY = Scale('inferno', 0.5, 'probability that the label is wrong')
VOLUME_RATIO = Scale(
    'PuOr_r', 2, 'volume in the scan over that in the template, overall size aside', 0.5
)
REGIONS, JACOBIAN = 'regions', 'jacobian'
LEGENDS = {
    'mask': Legend('Brain mask', (Contour('Mask', ORANGE, (1,)),)),
    'intracranial': Legend('Intracranial mask', (Contour('Inside of the skull', BLUE, (1,)),)),
    'lesions': Legend('Lesions', (Contour('Lesion mask', YELLOW, (1,)),)),
    'tissue5': Legend(
        'Tissues',
        (
            Contour('Cortex', ORANGE, (1, 2, 3, 4)),
            Contour('Cerebellar cortex', PINK, (3,)),
            Contour('White matter', BLUE, (1,)),
            Contour('Basal ganglia and thalamus', YELLOW, (4,)),
        ),
    ),
    'tissues': Legend(  # as releases up to 0.5.0 drew them
        'Tissues',
        (
            Contour('Cortex and cerebellar cortex', ORANGE, (1, 2, 3, 4)),
            Contour('White matter', BLUE, (1,)),
            Contour('Basal ganglia and thalamus', YELLOW, (4,)),
        ),
    ),
    REGIONS: Legend('Regions'),
    'probabilities': Legend('Probability maps', scale=PROBABILITY, is_overlay=False),
    'uncertainty': Legend('Uncertainty', scale=UNCERTAINTY),
    JACOBIAN: Legend(
        "Jacobian of the atlas's deformation",
        scale=VOLUME_RATIO._replace(
            meaning='volume in the atlas over that in the scan, overall size aside'
        ),
        is_overlay=False,
    ),
}
# These start the kinds of figures that end in a template's name, and in an atlas's.
SPACE, SPACE_JACOBIAN, PARCELS = 'space ', 'jacobian ', 'parcels '
ALIGNED = 'aligned'  # with the session's best scan
REGISTRATION = Legend(
    'Registration',
    (
        Contour("The target's outline", ORANGE, (1, 2, 3, 4)),
        Contour('Its white matter', BLUE, (1,)),
    ),
    is_overlay=False,
)
LABELS = 'labels'  # starts the kind of a section's figure, which ends in the label set
_REGION_COLOURS = (
    *('#0072b2', '#e69f00', '#009e73', '#d55e00', '#cc79a7', '#56b4e9'),
    *('#f0e442', '#7f3fbf', '#44d4b0', '#ff2d78', '#8fb032'),
)
_FURTHER_COLOURS = ('#ffffff', '#8c510a', '#ffc9a8', '#00ff5e', '#2a2aff')
# For other tools' results, which have three tissues in the order of BIDS.
COMPARED = {
    'mask': LEGENDS['mask'],
    'tissues': Legend(
        'Tissues', (Contour('Gray matter', ORANGE, (1, 2)), Contour('White matter', BLUE, (2,)))
    ),
}


def regions_legend(volumes: Iterable[tuple[str, int, str, float]]) -> Legend:
    """Give each region of a record's volumes a colour, which its two sides share."""
    codes: dict[str, list[int]] = {}
    for segmentation, code, name, _ in volumes:
        if segmentation == REGIONS:
            unsided = name.removeprefix('Left ').removeprefix('Right ')
            codes.setdefault(unsided[:1].upper() + unsided[1:], []).append(code)
    colours = cycle((*_REGION_COLOURS, *_FURTHER_COLOURS))
    contours = (Contour(name, next(colours), tuple(own)) for name, own in codes.items())
    return LEGENDS[REGIONS]._replace(contours=tuple(contours))


def region_colour(code: int) -> str:
    return _REGION_COLOURS[(code - 1) % len(_REGION_COLOURS)]
