"""A second dataset, in the form that sMRIPrep's and fMRIPrep's --derivatives take.

They expect one mask for a subject, on the grid of a reference image that they would otherwise
make themselves, by turning to RAS and averaging runs. So we give them that image too.
"""

import glob
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nb
import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._edits import is_other_mask
from bids_unet.dataset._naming import ENDINGS, MAP_ENDINGS, scan_stem, session_of
from bids_unet.derivatives import _folder as output
from bids_unet.image._io import load_image, save_image
from bids_unet.image._scan import affine_in_mm, read_scan
from bids_unet.inference.steps._bias_from_tissues import bias_field_of
from bids_unet.models._labels import THREE_TISSUES
from bids_unet.reports._record import ScanRecord
from bids_unet.spaces._itk import copy_composite, voxels_to_world
from bids_unet.utils._files import write_json, write_tsv
from bids_unet.utils._locks import locked, output_lock
from bids_unet.utils._tables import read_json

_COPIED = (ENDINGS['mask'], ENDINGS['tissues'], *MAP_ENDINGS.values())
_REFERENCE = 'desc-preproc_T1w'
_TRANSFORMS = 'from-*_mode-image_xfm.*'


class _Candidate(NamedTuple):
    record: ScanRecord
    stem: str  # of its derivatives, from the output folder
    source: Path

    @property
    def session(self) -> str | None:
        return session_of(Path(self.stem))


@dataclass(frozen=True)
class Export:
    bids_dir: Path
    output_dir: Path
    folder: Path
    by_session: bool
    sessions: Sequence[str] = ()  # that the run selects; none means all

    def update(self, subject: str, selected: Sequence[Path]) -> list[str]:
        """Export the one of the `selected` T1w that is fittest as a reference. Returns warnings."""
        with locked(output_lock(self.output_dir, subject)):
            records, _ = output.subject_records(self.output_dir, subject)
            groups: dict[str | None, list[_Candidate]] = {}
            for candidate in _candidates(records, selected):
                key = candidate.session if self.by_session else None
                groups.setdefault(key, []).append(candidate)
            best = [min(own, key=lambda one: one.record.unfitness) for own in groups.values()]
            targets = {self._target(subject, one.session): one for one in best}
            warnings = self._withdraw_others(subject, targets, selected)
            for target, candidate in targets.items():
                transforms, left_out = _transforms(self.output_dir, candidate)
                _export(self.output_dir, candidate, target, transforms)
                warnings += left_out
        sessions = {session_of(path.relative_to(self.bids_dir)) for path in selected}
        wanted = sessions if self.by_session and sessions else {None}
        return warnings + [
            f'{place}: has no T1w tissues that pass or are for review, so sMRIPrep gets none.'
            for place in sorted(Path(subject, session or '') for session in wanted - groups.keys())
        ]

    def _target(self, subject: str, session: str | None) -> Path:
        """Name it with its session, as sMRIPrep looks only in a subject's sessions."""
        parts = [subject, session] if session else [subject]
        return self.folder.joinpath(*parts, 'anat', '_'.join(parts))

    def _withdraw_others(
        self, subject: str, targets: Collection[Path], selected: Sequence[Path]
    ) -> list[str]:
        """Remove earlier exports, which would be found beside these, or in their place."""
        warnings = []
        for marker in list((self.folder / subject).rglob(f'*_{_REFERENCE}.json')):
            stem = marker.with_name(marker.name.removesuffix(f'_{_REFERENCE}.json'))
            session = session_of(Path(stem.name))
            if self.by_session and self.sessions and session not in (None, *self.sessions):
                continue  # another job's
            with suppress(BidsUnetError, LookupError):
                name = Path(read_json(marker)['Sources'][0]).name
                if scan_stem(name) not in {scan_stem(path.name) for path in selected}:
                    warnings.append(
                        f'{name}: is gone or not selected, so it is no longer exported.'
                    )
            if stem in targets:
                continue
            _remove_transforms(stem)
            for ending in (*_COPIED, _REFERENCE):
                for extension in ('.nii.gz', '.tsv', '.json'):
                    Path(f'{stem}_{ending}{extension}').unlink(missing_ok=True)
        return warnings


def _candidates(records: Sequence[ScanRecord], selected: Sequence[Path]) -> Iterator[_Candidate]:
    sources, ending = (
        {scan_stem(path.name): path for path in selected},
        f'_{MAP_ENDINGS["GM"]}.nii.gz',
    )
    for record in records:
        maps = [name for name in record.files if name.endswith(ending) and '_space-' not in name]
        source = sources.get(scan_stem(record.name))
        if source and maps and record.contrast == 'T1w' and record.status in ('pass', 'review'):
            yield _Candidate(record, maps[0].removesuffix(ending), source)


def _transforms(output_dir: Path, candidate: _Candidate) -> tuple[list[str], list[str]]:
    """Return the ends of the names of those that can stand in for sMRIPrep's, and warnings."""
    endings, warnings = [], []
    for name in candidate.record.files:
        ending = name.removeprefix(f'{candidate.stem}_')
        if fnmatch(ending, _TRANSFORMS) and ending.endswith('.h5'):
            facts = read_json((output_dir / name).with_suffix('.json'))
            if (facts['RegistrationKind'], facts['RegistrationVerdict']) == (
                'diffeomorphic',
                'pass',
            ):
                endings.append(ending)
            elif facts['RegistrationKind'] != 'rigid' and ending.startswith('from-T1w_'):
                warnings.append(
                    f'{candidate.record.name}: its registration to {facts["RegistrationTarget"]} '
                    'is flagged or only affine, so sMRIPrep is left to make its own.'
                )
    return endings, warnings


def _remove_transforms(target: Path) -> None:
    for path in list(target.parent.glob(f'{glob.escape(target.name)}_{_TRANSFORMS}')):
        path.unlink(missing_ok=True)


def _export(output_dir: Path, candidate: _Candidate, target: Path, transforms: list[str]) -> None:
    stem, marker = output_dir / candidate.stem, Path(f'{target}_{_REFERENCE}.json')
    provenance = read_json(Path(f'{stem}_dseg.json'))
    described = provenance | {'SkullStripped': False, 'Fingerprint': candidate.record.fingerprint}
    images = [Path(f'{target}_{ending}.nii.gz') for ending in (*_COPIED, _REFERENCE)]
    if transforms:
        described['Transforms'] = transforms
        images += [Path(f'{target}_{ending}') for ending in transforms]
    if marker.is_file() and read_json(marker) == described and all(map(Path.is_file, images)):
        return
    if is_other_mask(mask := Path(f'{stem}_{ENDINGS["mask"]}.nii.gz'), candidate.record):
        raise BidsUnetError(
            f'{mask}: is not exported, as it was edited and the tissues do not follow it. Move it '
            'to the folder that you give --corrections.'
        )
    source = load_image(candidate.source)
    scan, affine = read_scan(source), affine_in_mm(source, candidate.record.name)
    affine = affine @ nb.orientations.inv_ornt_aff(scan.stored, source.shape[:3])
    volumes = {end: scan.values_of(load_image(f'{stem}_{end}.nii.gz')) for end in _COPIED}
    if any(values.shape != scan.grid.shape for values in volumes.values()):
        raise BidsUnetError(f'{scan.name}: has changed since it was segmented. Run it again.')
    maps = {name: volumes[ending] for name, ending in MAP_ENDINGS.items()}
    volumes[_REFERENCE] = (scan.voxels / bias_field_of(scan, maps)).clip(0)

    write_json(marker, {'Description': 'Being written.'})
    for path in images:  # so that a killed job leaves no mixture of two scans
        path.unlink(missing_ok=True)
    _remove_transforms(target)
    written = _with_equal_forms(volumes[_REFERENCE], affine).affine
    move = written @ np.linalg.inv(voxels_to_world(scan))
    for ending in transforms:
        paths = Path(f'{stem}_{ending}'), Path(f'{target}_{ending}')
        copy_composite(*paths, move, to_template=ending.startswith('from-T1w_'))
        own, copy = (path.with_suffix('.json') for path in paths)
        write_json(copy, read_json(own))
    for ending in (_REFERENCE, *_COPIED):
        save_image(_with_equal_forms(volumes[ending], affine), Path(f'{target}_{ending}.nii.gz'))
    for ending in _COPIED:
        write_json(Path(f'{target}_{ending}.json'), read_json(Path(f'{stem}_{ending}.json')))
    write_tsv(Path(f'{target}_dseg.tsv'), ('index', 'name', 'abbreviation'), THREE_TISSUES)
    write_json(marker, described)


def _with_equal_forms(values: Any, affine: Any) -> nb.Nifti1Image:
    """Give an image the same qform and sform.

    sMRIPrep rewrites a header whose qform and sform differ, and then rejects the mask.
    """
    image = nb.Nifti1Image(np.asarray(values), affine)
    image.set_qform(affine, 'scanner')
    image.set_sform(image.get_qform(), 'scanner')
    image.header.set_xyzt_units('mm')
    return image
