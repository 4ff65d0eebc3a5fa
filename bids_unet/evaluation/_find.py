"""Find the segmentations among any tool's BIDS derivatives, and pair them with scans."""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from bids_unet._errors import BidsUnetError
from bids_unet.dataset._naming import EXTENSIONS, parse_name
from bids_unet.evaluation._outdated import find_outdated
from bids_unet.utils._files import split_image_name

BRAIN_MASK = 'desc-brain_mask'
_SUFFIXES = ('mask', 'dseg', 'probseg')
_OF_THE_KIND = ('atlas', 'seg', 'scale', 'label', 'desc')
_OF_THE_GRID = ('space', 'cohort', 'res', 'hash')
_OWN_SPACES = ('', 'orig', 'native', 'individual', 'anat', 'T1w', 'T2w')
_BRAIN_MASKS = {'mask': BRAIN_MASK, 'label-brain_mask': BRAIN_MASK}
# Tools that average a subject's scans drop these from their names.
_DROPPED = ('ses', 'run')


class ScanKey(NamedTuple):
    entities: tuple[tuple[str, str], ...]
    datatype: str

    @classmethod
    def of(cls, path: Path) -> 'ScanKey':
        pairs = parse_name(path)[0].items()
        entities = tuple(pair for pair in pairs if pair[0] not in _OF_THE_KIND + _OF_THE_GRID)
        return cls(entities, path.parent.name if path.parent.name in ('func', 'dwi') else 'anat')

    @property
    def subject(self) -> str:
        return f'sub-{dict(self.entities)["sub"]}'

    def without(self, *names: str) -> 'ScanKey':
        return self._replace(entities=tuple(pair for pair in self.entities if pair[0] not in names))

    @property
    def prefix(self) -> str:
        return '_'.join(f'{key}-{value}' for key, value in self.entities)

    def __str__(self) -> str:
        return self.prefix if self.datatype == 'anat' else f'{self.prefix} ({self.datatype})'


class DerivativeFolder:
    """One tool's output, indexed by scan and kind.

    A kind is the end of a name, such as `dseg` or `label-GM_probseg`.
    """

    def __init__(
        self,
        root: Path,
        name: str,
        subjects: Collection[str],
        space: str,
        renamed: Mapping[str, str],
    ) -> None:
        if not root.is_dir():
            raise BidsUnetError(f'{root}: no such folder. Give a folder of BIDS derivatives.')
        self.root, self.name = root, name
        self._files: dict[ScanKey, dict[str, list[Path]]] = {}
        for folder in sorted(root.glob('sub-*')):
            for path in (
                sorted(folder.rglob('sub-*.nii*'))
                if not subjects or folder.name in subjects
                else ()
            ):
                entities, suffix = parse_name(path)
                is_in_space = entities.get('space', '') in ((space,) if space else _OWN_SPACES)
                if suffix in _SUFFIXES and is_in_space and split_image_name(path)[1] in EXTENSIONS:
                    parts = [f'{key}-{entities[key]}' for key in _OF_THE_KIND if key in entities]
                    kind = '_'.join([*parts, suffix])
                    kind = {**_BRAIN_MASKS, **renamed}.get(kind, kind)
                    self._files.setdefault(ScanKey.of(path), {}).setdefault(kind, []).append(path)
        if not self._files:
            raise BidsUnetError(
                f'{root}: has no mask, dseg or probseg of those subjects in '
                f'{f"space-{space}" if space else "their own space"}. Give a folder with files '
                'such as sub-01/anat/sub-01_desc-brain_mask.nii.gz.'
            )
        prefixes, self.warnings = find_outdated(root, subjects)
        self._outdated = [scan for scan in self._files if scan.prefix in prefixes]
        for scan in self._outdated:
            del self._files[scan]
        if not self._files:
            raise BidsUnetError(
                f'{root}: its dataset no longer has the scans of those results. Put them back, or '
                'run participant again.'
            )

    @property
    def scans(self) -> list[ScanKey]:
        return list(self._files)

    def kinds(self, scan: ScanKey | None = None) -> list[str]:
        scans = self._files if scan is None else [scan]
        return sorted({kind for one in scans for kind in self._files[one]})

    def counterparts(self, wanted: Collection[ScanKey]) -> dict[ScanKey, ScanKey]:
        """Match each wanted scan to one in this folder.

        That has the same name, or else is the only one that lacks or adds a run or a
        session.
        """
        return _match(wanted, self._files)

    def outdated_among(self, wanted: Collection[ScanKey]) -> set[ScanKey]:
        """Find the wanted scans of which this folder has only an outdated result."""
        return _match(wanted, self._outdated).keys() - self.counterparts(wanted).keys()

    def find(self, scan: ScanKey | None, kind: str) -> Path | None:
        """Find a file. Of several, take the shortest name, which lacks `space` or `res`."""
        own = self._files[scan].get(kind, []) if scan else []
        paths = sorted(own, key=lambda path: path.name.count('_'))
        if len(paths) > 1 and paths[0].name.count('_') == paths[1].name.count('_'):
            raise BidsUnetError(
                f'{paths[0]}: it and {paths[1].name} are both the {kind} of {scan}. Keep one.'
            )
        return paths[0] if paths else None


def open_folders(
    roots: Sequence[Path],
    subjects: Collection[str],
    space: str = '',
    renamed: Mapping[str, str] | None = None,
) -> list[DerivativeFolder]:
    named = name_folders(roots).items()
    return [DerivativeFolder(root, name, subjects, space, renamed or {}) for name, root in named]


def name_folders(roots: Sequence[Path]) -> dict[str, Path]:
    """Name each folder, with as many of its parents as it takes to tell them apart."""
    parts = [Path(os.path.normpath(root)).parts for root in roots]
    named = {}
    for root, own in zip(roots, parts, strict=True):
        if parts.count(own) > 1:
            raise BidsUnetError(f'{root}: is given twice. Give each folder once.')
        depth = next(
            n for n in range(1, len(own) + 1) if sum(p[-n:] == own[-n:] for p in parts) < 2
        )
        named['/'.join(own[-depth:])] = root
    return named


def _match(wanted: Collection[ScanKey], present: Collection[ScanKey]) -> dict[ScanKey, ScanKey]:
    ours, theirs = _by_rest(present), _by_rest(wanted)
    matches = {scan: scan for scan in wanted if scan in present}
    for rest, (scan, *others) in theirs.items():
        if not others and len(ours.get(rest, ())) == 1:
            one, other = set(scan.entities), set(ours[rest][0].entities)
            if one <= other or other <= one:
                matches[scan] = ours[rest][0]
    return matches


def _by_rest(scans: Collection[ScanKey]) -> dict[ScanKey, list[ScanKey]]:
    groups: dict[ScanKey, list[ScanKey]] = {}
    for scan in scans:
        groups.setdefault(scan.without(*_DROPPED), []).append(scan)
    return groups
