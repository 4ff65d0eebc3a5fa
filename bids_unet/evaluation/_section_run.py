"""Score folders of sections' label images against a reference."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import SECTION_SUFFIXES
from bids_unet.evaluation._outdated import find_outdated
from bids_unet.evaluation._section_report import SectionEvaluation, mean_dice
from bids_unet.evaluation._section_scores import score_section
from bids_unet.image._geometry import Array
from bids_unet.models._section_spec import MAIN_LABELS
from bids_unet.sections._label_files import LabelFile, find_label_files, own_table, read_names
from bids_unet.sections._reading import PixelSize, in_micrometres, read_labels
from bids_unet.utils._files import read_user_text
from bids_unet.utils._tables import read_table

_Folder = dict[LabelFile, Path]


def find_sections(root: Path, subjects: Sequence[str] = ()) -> _Folder:
    """Find a folder's label images, by section.

    A BIDS suffix is no part of a section's name, as derivatives drop it.
    """
    found: _Folder = {}
    for key, path in find_label_files(root).items():
        start, _, suffix = key.stem.rpartition('_')
        short = key._replace(stem=start)
        is_bids = start.startswith('sub-') and suffix in SECTION_SUFFIXES and short not in found
        if not subjects or _subject(key.stem) in subjects:
            found[short if is_bids else key] = path
    return found


def evaluate_sections(
    root: Path, subjects: Sequence[str], methods: Mapping[str, Path], micrometres: float | None
) -> SectionEvaluation:
    """Score each method's sections against the reference.

    A file that cannot be read is named among the errors, and the others are still scored.
    """
    references, folders = find_sections(root, subjects), {}
    for name, path in methods.items():
        folders[name] = find_sections(path)
        if not folders[name].keys() & references.keys():
            raise BidsUnetError(
                f'{path}: has no label image for a section of {root}, such as '
                f'{next(iter(references)).stem}_dseg.png. Check the folders.'
            )
    outdated = [find_outdated(path, subjects) for path in (root, *methods.values())]
    gone = {prefix for one in outdated for prefix in one.prefixes}
    references = {key: path for key, path in references.items() if key.stem not in gone}
    if not references:
        raise BidsUnetError(
            f'{root}: the dataset no longer has any of its sections. Put them back.'
        )
    sizes = {
        key: (micrometres, micrometres)
        if micrometres
        else _pixel_size(
            [folder[key] for folder in (references, *folders.values()) if key in folder]
        )
        for key in references
    }
    result = SectionEvaluation('mm' if all(sizes.values()) else 'pixels')
    result.warnings += [text for one in outdated for text in one.warnings]
    names: dict[tuple[str, int], str] = {}
    for key, path in references.items():
        try:
            reference = read_labels(path)
            names |= {(key.label_set, code): n for code, n in read_names(path, root).items()}
        except BidsUnetError as error:
            result.errors.append(str(error))
            continue
        pixel = np.divide(size, 1000) if (size := sizes[key]) and result.units == 'mm' else (1, 1)
        for method, folder in folders.items():
            if any(other.label_set == key.label_set for other in folder):
                theirs = _score(result, method, key, reference, folder.get(key), tuple(pixel))
                names = {(key.label_set, code): name for code, name in theirs.items()} | names
    for row in result.regions:
        row['label'] = names.get((row.pop('label_set'), row['index']), '')
    return result


def _score(
    result: SectionEvaluation,
    method: str,
    key: LabelFile,
    reference: Array,
    path: Path | None,
    pixel: Sequence[float],
) -> dict[int, str]:
    """Score one label image, and return the prediction's names for its codes."""
    prediction, scores, names, status = np.zeros_like(reference), {}, {}, 'missing'
    try:
        if path:
            scores, names = _read_scores(path), read_names(path, path.parent)
            prediction, status = _read_like(path, reference), 'scored'
        else:
            result.warnings.append(f'{method} has no {key.label_set} of {key.stem}: Dice is 0.')
    except BidsUnetError as error:
        result.errors.append(str(error))
    kind = 'dseg' if key.label_set == MAIN_LABELS else f'desc-{key.label_set}_dseg'
    place = {'method': method, 'participant_id': _subject(key.stem), 'scan': key.stem}
    place |= {'segmentation': kind, 'label_set': key.label_set, 'status': status}
    regions, precision = score_section(reference, prediction, pixel, scores)
    rows = [
        {**place, **metrics, 'index': code, 'share': share}
        | {'reference_px': wanted, 'prediction_px': found}
        for code, metrics, wanted, found, share in regions
    ]
    result.regions += rows
    result.sections.append({**place, 'average_precision': precision, 'mean_dice': mean_dice(rows)})
    return names


def _read_like(path: Path, reference: Array) -> Array:
    if (labels := read_labels(path)).shape != reference.shape:
        raise BidsUnetError(
            f'{path}: has {labels.shape[1]} x {labels.shape[0]} pixels, and its reference '
            f'{reference.shape[1]} x {reference.shape[0]}. Save both at one size.'
        )
    return labels


def _read_scores(labels: Path) -> dict[int, float]:
    """Read each region's score from the table. Without any, all regions rank alike."""
    rows = read_table(table, 'index') if (table := own_table(labels)).exists() else []
    with suppress(ValueError, OverflowError):
        scores = {int(float(r['index'])): float(r['score']) for r in rows if r.get('score')}
        if all(map(math.isfinite, scores.values())):
            return scores
    raise BidsUnetError(f'{table}: has an index or a score that is not a number. Correct it.')


def _pixel_size(label_images: Sequence[Path]) -> PixelSize | None:
    for path in label_images:
        with suppress(BidsUnetError, ValueError, LookupError, TypeError):
            sidecar = json.loads(read_user_text(own_table(path).with_suffix('.json')))
            x, y = sidecar['PixelSize'][:2]
            return in_micrometres(x, y, sidecar['PixelSizeUnits'])
    return None


def _subject(stem: str) -> str:
    return stem.partition('_')[0] if stem.startswith('sub-') else stem
