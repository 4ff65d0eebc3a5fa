"""A second dataset, in the form that sMRIPrep's and fMRIPrep's --derivatives take.

They expect one mask for a subject, on the grid of a reference image that they would otherwise
make themselves, by turning to RAS and averaging runs. So we give them that image too.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nb
import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import RAW_DATASET, parse_name
from bids_unet.derivatives import _folder as output
from bids_unet.image._io import load_image, save_image
from bids_unet.image._scan import affine_in_mm, read_scan
from bids_unet.inference.steps._bias_from_tissues import bias_field_of
from bids_unet.models._labels import THREE_TISSUES
from bids_unet.reports._record import ScanRecord, read_record
from bids_unet.utils._files import read_user_text, write_json, write_tsv
from bids_unet.utils._locks import locked, output_lock

_MAPS = {label.abbreviation: f'label-{label.abbreviation}_probseg' for label in THREE_TISSUES}
_COPIED = ('desc-brain_mask', 'dseg', *_MAPS.values())
_REFERENCE = 'desc-preproc_T1w'


class _Candidate(NamedTuple):
    record: ScanRecord
    stem: str  # of its derivatives, from the output folder


def export_subject(
    bids_dir: Path, output_dir: Path, folder: Path, subject: str, by_session: bool
) -> list[str]:
    """Export the T1w scan that raises the least concern. Returns warnings."""
    with locked(output_lock(output_dir, subject)):
        groups: dict[str, list[_Candidate]] = {}
        for candidate in _candidates(output_dir, subject):
            session = parse_name(Path(candidate.record.name))[0].get('ses')
            place = f'{subject}/ses-{session}' if session and by_session else subject
            groups.setdefault(place, []).append(candidate)
        stems = {place: folder / place / 'anat' / place.replace('/', '_') for place in groups}
        for place, candidates in groups.items():
            best = min(candidates, key=lambda candidate: candidate.record.quality['concern'])
            _export(bids_dir, output_dir, best, stems[place])
        # An earlier export would be found beside this one, or in place of a scan that now fails.
        for marker in list((folder / subject).rglob(f'*_{_REFERENCE}.json')):
            stem = marker.with_name(marker.name.removesuffix(f'_{_REFERENCE}.json'))
            for ending in (*_COPIED, _REFERENCE) if stem not in stems.values() else ():
                for extension in ('.nii.gz', '.tsv', '.json'):
                    Path(f'{stem}_{ending}{extension}').unlink(missing_ok=True)
    if groups:
        return []
    return [f'{subject}: has no T1w tissues that pass or are for review, so sMRIPrep gets none.']


def _candidates(output_dir: Path, subject: str) -> Iterator[_Candidate]:
    for record in map(read_record, output.record_files(output_dir, subject)):
        maps = [name for name in record.files if name.endswith(f'_{_MAPS["GM"]}.nii.gz')]
        if record.contrast == 'T1w' and record.status in ('pass', 'review') and maps:
            yield _Candidate(record, maps[0].removesuffix(f'_{_MAPS["GM"]}.nii.gz'))


def _export(bids_dir: Path, output_dir: Path, candidate: _Candidate, target: Path) -> None:
    stem, marker = output_dir / candidate.stem, Path(f'{target}_{_REFERENCE}.json')
    provenance = _read_json(Path(f'{stem}_dseg.json'))
    described = provenance | {'SkullStripped': False, 'Fingerprint': candidate.record.fingerprint}
    images = [Path(f'{target}_{ending}.nii.gz') for ending in (*_COPIED, _REFERENCE)]
    if marker.is_file() and _read_json(marker) == described and all(map(Path.is_file, images)):
        return
    source = load_image(bids_dir / provenance['Sources'][0].removeprefix(f'bids:{RAW_DATASET}:'))
    scan, affine = read_scan(source), affine_in_mm(source, candidate.record.name)
    affine = affine @ nb.orientations.inv_ornt_aff(scan.stored, source.shape[:3])
    volumes = {end: scan.values_of(load_image(f'{stem}_{end}.nii.gz')) for end in _COPIED}
    if any(values.shape != scan.grid.shape for values in volumes.values()):
        raise BidsUnetError(f'{scan.name}: has changed since it was segmented. Run it again.')
    maps = {name: volumes[ending] for name, ending in _MAPS.items()}
    volumes[_REFERENCE] = (scan.voxels / bias_field_of(scan, maps)).clip(0)

    write_json(marker, {'Description': 'Being written.'})
    for path in images:  # so that a killed job leaves no mixture of two scans
        path.unlink(missing_ok=True)
    for ending in (_REFERENCE, *_COPIED):
        save_image(_with_equal_forms(volumes[ending], affine), Path(f'{target}_{ending}.nii.gz'))
    for ending in _COPIED:
        write_json(Path(f'{target}_{ending}.json'), _read_json(Path(f'{stem}_{ending}.json')))
    write_tsv(Path(f'{target}_dseg.tsv'), ('index', 'name', 'abbreviation'), THREE_TISSUES)
    write_json(marker, described)


def _with_equal_forms(values: Any, affine: Any) -> nb.Nifti1Image:
    """sMRIPrep rewrites a header whose qform and sform differ, and then rejects the mask."""
    image = nb.Nifti1Image(np.asarray(values), affine)
    image.set_qform(affine, 'scanner')
    image.set_sform(image.get_qform(), 'scanner')
    image.header.set_xyzt_units('mm')
    return image


def _read_json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(read_user_text(path)))
    except (ValueError, TypeError) as error:
        raise BidsUnetError(
            f'{path}: is damaged. Delete it, and run that subject again.'
        ) from error
