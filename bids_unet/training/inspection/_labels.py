"""Read a template's label files, and find what their codes mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.image._intensity import thinned
from bids_unet.image._io import load_image, read_volumes
from bids_unet.training.inspection import _names as naming
from bids_unet.training.inspection._names import FEW, OPTION, Names
from bids_unet.training.inspection._remarks import Remarks, as_ranges
from bids_unet.training.inspection._vocabulary import (
    Meaning,
    meaning_of,
    primate_structures,
    resolve,
)
from bids_unet.training.recipe._schema import AIR, LabelMapping
from bids_unet.training.recipe._toml import read_tables, shipped_recipes
from bids_unet.training.sources._template_images import TemplateImages, count_volumes
from bids_unet.utils._text import some_of

FREESURFER = "FreeSurfer's codes"
Kind = Literal['codes', 'probabilities', 'mask']
_STRAY = 1e-3  # a code without a name is dropped if it has less than this share of the labels
_NESTED = 3  # a hierarchy's last two levels make about as many pairs as the last has codes
_OF_FREESURFER = 0.98
_LEAST_CORTEX = 0.2  # of the labels of a whole brain
_MANY_UNKNOWN = 0.1


@dataclass
class Labels:
    paths: tuple[Path, ...]
    kind: Kind
    volume: int  # of a file with several
    codes: Array  # on the template's grid
    sizes: dict[int, int]  # of each code but the strays, in voxels
    strays: list[int]
    meanings: dict[int, Meaning]  # empty until the codes have names
    origin: str = ''  # of the names

    @property
    def title(self) -> str:
        return ', '.join(map(str, self.paths))

    @property
    def in_brain(self) -> list[int]:
        return [c for c in self.sizes if AIR not in self.meanings.get(c, Meaning('')).parts]

    @property
    def are_whole(self) -> bool:
        """Tell whether they outline the brain. An atlas may show only its cortex, or its nuclei."""
        if not self.meanings:
            return True
        held = resolve(self.meanings, primate_structures())
        held = {code: names for code, names in held.items() if self.meanings[code].parts}
        named = {name for names in held.values() for name in names}
        cortex = sum(self.sizes[code] for code, names in held.items() if 'cortex' in names)
        is_large = cortex > _LEAST_CORTEX * sum(self.sizes[code] for code in self.in_brain)
        return is_large and {'cerebellar_cortex', 'brainstem'} <= named


def kind_of(paths: Sequence[Path]) -> Kind:
    """Tell codes, which may be levels of a hierarchy, from probability maps and from a mask."""
    if len(paths) > 1:
        return 'probabilities'
    volumes = read_volumes(load_image(paths[0]), str(paths[0]))
    *others, last = (np.nan_to_num(np.float32(thinned(volume))) for volume in volumes)
    are_whole = np.abs(last - np.rint(last)).max() < 0.01
    if not others:
        return 'mask' if not are_whole and 0 <= last.min() < last.max() < 1.05 else 'codes'
    count = len(np.unique(last))
    is_nested = len(np.unique(last + 1j * others[-1])) < _NESTED * count
    adds_up = len(np.unique(sum(others, last))) < count / _NESTED
    return 'codes' if are_whole and count > 2 and is_nested and not adds_up else 'probabilities'


def read_labels(
    paths: Sequence[Path],
    kind: Kind,
    images: TemplateImages,
    given: Sequence[str],
    remarks: Remarks,
) -> Labels:
    """Read the codes, with their meanings if anything names them."""
    volume = count_volumes(paths[0]) - 1 if kind == 'codes' else 0
    codes = images.labels(paths[0], volume) if kind == 'codes' else images.likeliest(paths)
    present, counts = np.unique(codes[codes != 0], return_counts=True)
    if not present.size or present[0] < 0 or (present % 1).any():
        raise BidsUnetError(
            f'{paths[0]}: is not a label image. Give whole numbers from 0, resampled by nearest '
            'neighbours, or give one probability map for each tissue.'
        )
    if volume:
        remarks.notes.append(f'The last of the {volume + 1} levels of {paths[0].name} was taken.')
    sizes = dict(zip(present.astype(int).tolist(), counts.tolist(), strict=True))
    large = [code for code, size in sizes.items() if size >= _STRAY * counts.sum()]
    main = large if len(large) <= FEW else list(sizes)
    image = Path(images.scan.name)
    if given:
        names: Names | None = naming.given_names(given, main)
    elif len(paths) > 1:
        names = naming.names_in_files(paths)
    else:
        names = naming.table_beside(paths[0], image, main) if len(main) > 1 else None

    labels = Labels(tuple(paths), kind, volume, codes, sizes, [], {})
    if not names and (meanings := _as_freesurfer(sizes)):
        labels.meanings, labels.origin = meanings, FREESURFER
        return labels
    labels.strays = [c for c in sizes if c not in main and not (names and c in names.by_code)]
    if labels.strays:
        count = sum(sizes.pop(code) for code in labels.strays)
        remarks.notes.append(
            f'{count} stray voxels of {paths[0].name} were dropped, with the code '
            f'{as_ranges(labels.strays)}.'
        )
    if len(main) == 1 and not names:
        names = Names({main[0]: 'brain'}, 'being its only code')
    if names:
        name_codes(labels, names, remarks)
    elif len(main) > FEW:
        raise BidsUnetError(
            f'{labels.title}: nothing names its {len(main)} codes, and they are not those of '
            f'FreeSurfer. Give their table as {OPTION} FILE.'
        )
    return labels


def name_codes(labels: Labels, names: Names, remarks: Remarks) -> None:
    labels.origin = names.origin
    labels.meanings = {code: meaning_of(names.by_code.get(code, '')) for code in labels.sizes}
    if not labels.in_brain:
        raise BidsUnetError(f'{labels.title}: {names.origin} calls none of its codes brain.')
    if not (unknown := [code for code, meaning in labels.meanings.items() if not meaning.parts]):
        return
    listed = [f'{code} {names.by_code.get(code, "(no name)")}' for code in unknown]
    if len(labels.sizes) <= FEW:
        raise BidsUnetError(
            f'{labels.title}: {names.origin} does not say what {some_of(listed)} is. Name each '
            f'code with {OPTION}, as in {unknown[0]}=WM or {unknown[0]}=background.'
        )
    share = sum(labels.sizes[code] for code in unknown) / sum(labels.sizes.values())
    (remarks.warnings if share > _MANY_UNKNOWN else remarks.notes).append(
        f'{len(unknown)} names of {names.origin} were not understood, with {share:.1%} of the '
        f'labelled voxels: {some_of(listed)}. A model labels those voxels. To decide yourself, '
        f'add a word such as "thalamus" to those names, and give the table as {OPTION} FILE.'
    )


def _as_freesurfer(sizes: dict[int, int]) -> dict[int, Meaning] | None:
    tables = read_tables(shipped_recipes()['hcp'])
    mapping = LabelMapping(**tables['mappings']['freesurfer'])
    keys = {code: key for key, group in mapping.labels.items() for code in group}
    known = sum(size for code, size in sizes.items() if code in keys)
    if not {2, 41, 10, 49} <= sizes.keys() or known < _OF_FREESURFER * sum(sizes.values()):
        return None
    sides = dict.fromkeys(mapping.left, -1) | dict.fromkeys(mapping.right, 1)
    meanings = dict.fromkeys(sizes, Meaning(''))
    for code in sizes.keys() & keys.keys():
        key = tables['sulcal_structure'] if keys[code] == tables['sulcal_material'] else keys[code]
        name = tables['materials'].get(key, {}).get('structure', key)
        parts = (name if name in tables['structures'] else AIR,)
        meanings[code] = Meaning(keys[code].replace('_', ' '), parts, sides.get(code, 0))
    return meanings
