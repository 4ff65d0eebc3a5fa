"""Read any tool's segmentation, its table of labels, and what its sidecar says of its header."""

import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import parse_name
from bids_unet.evaluation._label_image import Segmented, Suffix
from bids_unet.image._geometry import Array, Grid
from bids_unet.image._io import load_image, read_volumes
from bids_unet.image._orientation import check_orientation, linear_of, voxel_sizes
from bids_unet.image._scan import affine_in_mm
from bids_unet.models._labels import THREE_TISSUES
from bids_unet.utils._files import read_user_text, split_image_name
from bids_unet.utils._tables import read_table

BIDS_TISSUES = {code: (name, short) for code, name, short in THREE_TISSUES}
_ROUNDING = 0.01


class TrueGeometry(NamedTuple):
    """What bids-unet found of a scan whose header may be wrong."""

    orientation: str
    voxel_size: list[float]
    scale: float  # of the header's voxel sizes
    turn: Array  # from the head's axes to the header's


def read_segmented(path: Path, root: Path) -> Segmented:
    entities, suffix = parse_name(path)
    image = load_image(path)
    values = np.nan_to_num(np.stack(list(read_volumes(image, str(path))), -1))
    grid = Grid(values.shape[:3], affine_in_mm(image, str(path)))
    if suffix == 'probseg':
        if values.min() < -_ROUNDING or values.max() > 1 + _ROUNDING:
            raise BidsUnetError(f'{path}: has values outside 0 to 1. Scale it to probabilities.')
        named = {1: (entities['label'],)} if 'label' in entities and values.shape[3] == 1 else {}
        return Segmented('probseg', values.astype(np.float32), grid, named)
    if values.shape[3] > 1:
        raise BidsUnetError(f'{path}: has {values.shape[3]} volumes. A {suffix} must have one.')
    values = values[..., 0]
    if suffix == 'mask':
        name = entities.get('desc') or entities.get('label') or 'brain'
        return Segmented('mask', (values > 0.5).astype(np.uint8), grid, {1: (name.capitalize(),)})
    if values.dtype.kind == 'f' and np.abs(values - values.round()).max() > _ROUNDING:
        raise BidsUnetError(f'{path}: has fractional labels. Resample it by nearest neighbour.')
    names = _label_names(path, root)
    is_plain = not entities.keys() & {'desc', 'seg', 'atlas', 'label'}
    standard = BIDS_TISSUES if is_plain else {}
    labels = (values.round() if values.dtype.kind == 'f' else values).astype(np.int32)
    return Segmented(cast(Suffix, suffix), labels, grid, names or standard, bool(names))


def true_geometry(paths: Iterable[Path | None]) -> TrueGeometry | None:
    """Read the true geometry from the first of these images whose sidecar states it."""
    for path in filter(None, paths):
        with suppress(BidsUnetError, ValueError, LookupError, TypeError):
            sidecar = json.loads(
                read_user_text(path.with_name(f'{split_image_name(path)[0]}.json'))
            )
            codes, sizes = sidecar['AssumedOrientation'], sidecar['AssumedVoxelSize']
            check_orientation(codes)
            linear = affine_in_mm(load_image(path), str(path))[:3, :3]
            scale = float(np.prod(sizes / voxel_sizes(linear)) ** (1 / 3))
            turn = linear / voxel_sizes(linear) @ linear_of(codes, 1).T
            return TrueGeometry(codes, sizes, float(f'{scale:.5g}'), turn)
    return None


def _label_names(path: Path, root: Path) -> dict[int, tuple[str, ...]]:
    """Read the labels' names from the nearest table that BIDS lets the image inherit."""
    entities = parse_name(path)[0].items()
    kind = {pair for pair in entities if pair[0] in ('desc', 'seg', 'atlas')}
    for folder in (parent for parent in path.parents if parent.is_relative_to(root)):
        for table in sorted(folder.glob('*dseg.tsv'), key=lambda table: -len(table.name)):
            if kind <= parse_name(table)[0].items() <= entities:
                rows = read_table(table, 'index', 'name')
                if not all(row['index'].removeprefix('-').isdecimal() for row in rows):
                    raise BidsUnetError(f'{table}: has an index that is no whole number. Mend it.')
                return {
                    int(row['index']): tuple(filter(None, (row['name'], row.get('abbreviation'))))
                    for row in rows
                    if int(row['index'])
                }
    return {}
