"""Check what a template's codes are taken for against its anatomy and its image."""

from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import nearest_index
from bids_unet.image._scan import Scan
from bids_unet.models._atlas import tissue_maps
from bids_unet.models._catalogue import find_model, read_spec
from bids_unet.models._labels import FIVE_TISSUES, THREE_TISSUES
from bids_unet.training.inspection._labels import Labels
from bids_unet.training.inspection._names import OPTION, Names
from bids_unet.training.inspection._pose import Sighting
from bids_unet.training.inspection._remarks import Remarks
from bids_unet.training.inspection._vocabulary import primate_structures, resolve

_THREE = [label.abbreviation for label in THREE_TISSUES]
_FIVE = [label.abbreviation for label in FIVE_TISSUES]
_OURS = {2: _THREE[:2], 3: _THREE, 5: _FIVE}
_IN_GRAY = ('GM', 'cerebellum', 'deep')
_CLEAR_LEAD = 0.15  # in the sum of the tissues' Dice, over the next best order
_LEAST_DICE = 0.1
# Tissues from dark to bright. A T2w template's fluid may be dark, if it was scanned ex vivo.
_BRIGHTNESS = {
    **dict.fromkeys(('T1w', 'UNIT1'), ('CSF', 'GM', 'WM')),
    **dict.fromkeys(('T2w', 'T2starw', 'PDw', 'FLAIR'), ('WM', 'GM')),
}
_PLAINLY_DARKER = 0.95
_ONE_SIDE = 0.9


class _Match(NamedTuple):
    tissues: list[str]  # for each group of codes
    is_clear: bool


def check_unnamed(labels: Labels, sighting: Sighting | None, scan: Scan, contrast: str) -> Names:
    """Return our own order of tissues, if the anatomy and the image both bear it out."""
    codes, what = list(labels.sizes), 'codes' if labels.kind == 'codes' else 'maps'
    groups, ours = [[code] for code in codes], _OURS.get(len(codes), [])
    start = f'{labels.title}: nothing names its {what}'
    numbering = '' if labels.kind == 'codes' else ', which counts the maps from 1'
    if not sighting:
        raise BidsUnetError(
            f'{start}, and no model recognises the brain to check their order. Say what each is, '
            f'as in {OPTION} 1=CSF 2=GM 3=WM{numbering}.'
        )
    match = _match(labels, groups, _THREE if len(codes) <= len(_THREE) else _FIVE, sighting)
    named = dict(zip(match.tissues, groups, strict=True))
    is_sure = match.is_clear and not _contradiction(labels, named, scan, contrast)
    if is_sure and match.tissues == ours and codes[-1] == len(codes):
        return Names(
            dict(zip(codes, ours, strict=True)), 'their order, which the anatomy bears out'
        )
    likely = ' '.join(f'{code}={name}' for code, name in zip(codes, match.tissues, strict=True))
    finding = 'they are not in the order of our outputs' if is_sure else 'their order is in doubt'
    raise BidsUnetError(
        f'{start}, and by the image and the anatomy {finding}. Check them in a viewer, and give '
        f'the likely {OPTION} {likely}{numbering}.'
    )


def check_named(
    labels: Labels, sighting: Sighting | None, scan: Scan, contrast: str, remarks: Remarks
) -> None:
    """Warn of names that plainly contradict the anatomy or the image."""
    structures = primate_structures()
    held = resolve(labels.meanings, structures)
    tissues = {code: {structures[name].tissue for name in names} for code, names in held.items()}
    five = {t: [code for code, own in tissues.items() if own == {t}] for t in _FIVE}
    gray = [code for code, own in tissues.items() if own and own <= set(_IN_GRAY)]
    three = {'GM': gray, 'WM': five['WM'], 'CSF': five['CSF']}
    is_fine = five['GM'] and five['deep']
    named = {tissue: codes for tissue, codes in (five if is_fine else three).items() if codes}
    if sighting and len(named) > 1:
        match = _match(labels, list(named.values()), _FIVE if is_fine else _THREE, sighting)
        if match.is_clear and match.tissues != list(named):
            pairs = zip(named, match.tissues, strict=True)
            found = ', and '.join(f'"{a}" lies where {b} should' for a, b in pairs if a != b)
            remarks.warnings.append(
                f'The names contradict the anatomy: {found}. They were followed all the same, so '
                f'stop now and correct {labels.origin} if they are wrong.'
            )
            return
    if labels.are_whole and (found := _contradiction(labels, named, scan, contrast)):
        remarks.warnings.append(
            f"{found}, unlike an adult's {contrast} image. Check {labels.origin} and --contrast."
        )


def sides_of(labels: Labels, scan: Scan, remarks: Remarks) -> dict[str, list[int]]:
    """List the codes on the left and on the right of the upright `scan`, if the names say."""
    left, right = ([c for c, m in labels.meanings.items() if m.side == s] for s in (-1, 1))
    if not (left and right) or 2 * sum(labels.sizes[c] for c in left + right) < sum(
        labels.sizes.values()
    ):
        return {}
    across = [
        np.argwhere(np.isin(labels.codes, codes)) @ scan.grid.affine[0, :3]
        for codes in (left, right)
    ]
    middle = (across[0].mean() + across[1].mean()) / 2
    agreeing = (np.mean(across[0] < middle) + np.mean(across[1] > middle)) / 2
    if agreeing > _ONE_SIDE:
        return {'left': left, 'right': right}
    remarks.warnings.append(
        'The labels that are named left do not lie on the left of the template. Their sides were '
        "ignored: the model's left and right follow the header of each scan."
    )
    return {}


def _match(
    labels: Labels, groups: Sequence[Sequence[int]], tissues: list[str], sighting: Sighting
) -> _Match:
    """Give each group of codes the tissue that it overlaps in the model's coarse segmentation."""
    scan, estimate = sighting.localisation.scan, sighting.localisation.estimate
    index, inside = nearest_index(scan.grid.shape, scan.grid.voxels_of(estimate.grid.points()))
    codes = labels.codes.take(index) * inside
    members = np.array([np.isin(codes, group).ravel() for group in groups], np.float32)
    structures = read_spec(find_model(sighting.model)).structures
    maps = dict(zip(_FIVE, tissue_maps(estimate.probabilities, structures), strict=True))
    maps['CSF'] = maps['CSF'] + estimate.probabilities[0]
    if tissues == _THREE:
        maps['GM'] = np.sum([maps[name] for name in _IN_GRAY], 0)
    seen = np.array([maps[name].ravel() for name in tissues]) * members.any(0)
    dice = 2 * members @ seen.T / (members.sum(1)[:, None] + seen.sum(1) + 1e-6)

    rows = np.arange(len(groups))
    orders = sorted(
        permutations(range(len(tissues)), len(groups)), key=lambda o: -dice[rows, o].sum()
    )
    if not orders or dice[rows, orders[0]].min() < _LEAST_DICE:
        # Some groups must then share a tissue.
        return _Match([tissues[column] for column in dice.argmax(1)], False)
    best, second = (dice[rows, order].sum() for order in orders[:2])
    return _Match([tissues[column] for column in orders[0]], bool(best > second + _CLEAR_LEAD))


def _contradiction(labels: Labels, named: dict[str, list[int]], scan: Scan, contrast: str) -> str:
    """Describe two tissues whose brightness is the wrong way round, if any are."""
    order = [tissue for tissue in _BRIGHTNESS.get(contrast, ()) if tissue in named]
    levels = [np.median(scan.voxels[np.isin(labels.codes, named[tissue])]) for tissue in order]
    for place in range(1, len(order)):
        if levels[place] < _PLAINLY_DARKER * levels[place - 1]:
            return f'What was taken for {order[place]} is darker than {order[place - 1]}'
    return ''
