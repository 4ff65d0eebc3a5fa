"""The names of a scan's outputs.

They drop the scan's suffix, so scans that differ in nothing else would share them. The first in
`SUFFIXES` keeps the plain name, and each other one gets its suffix added to `acq`. That depends
on the files in the folder, not on which of them a run selects.
"""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.models._labels import THREE_TISSUES
from bids_unet.reports._record import RECORD_ENDING
from bids_unet.utils._files import split_image_name

SUFFIXES = ('T1w', 'T2w', 'FLAIR', 'PDw', 'T2starw', 'UNIT1')
# The other suffixes of anat, most of them quantitative. Like those below, they must be asked for.
FURTHER_SUFFIXES = (
    *('MP2RAGE', 'MPM', 'MTS', 'MTR', 'VFA', 'IRT1', 'MESE', 'MEGRE', 'FLASH', 'PDT2', 'angio'),
    *('T1map', 'T2map', 'T2starmap', 'R1map', 'R2map', 'R2starmap', 'PDmap', 'MTRmap', 'MTsat'),
    *('T1rho', 'MWFmap', 'MTVmap', 'Chimap', 'S0map', 'M0map', 'inplaneT1', 'inplaneT2'),
)
OTHER_DATATYPES = {
    'bold': ('func',),
    'boldref': ('func',),
    'sbref': ('func', 'dwi'),
    'dwi': ('dwi',),
    'epi': ('fmap',),
}
EXTENSIONS = ('.nii', '.nii.gz')
# Light microscopy. The other kinds show too little of a brain, or are volumes.
SECTION_SUFFIXES = ('BF', 'FLUO', 'DF', 'PC', 'DIC', 'CONF', '2PE', 'MPE', 'NLO', 'PLI', 'SPIM')
SECTION_EXTENSIONS = ('.png', '.tif', '.ome.tif', '.ome.btf', '.tiff', '.ome.tiff', '.jpg')
SPELLINGS = {
    suffix.lower(): suffix
    for suffix in (*SUFFIXES, *OTHER_DATATYPES, *SECTION_SUFFIXES, *FURTHER_SUFFIXES)
}
# How the name of each image of labels ends, by its word in the table of volumes.
ENDINGS = {
    'mask': 'desc-brain_mask',
    'tissues': 'dseg',
    'tissue5': 'desc-tissue5_dseg',
    'regions': 'desc-regions_dseg',
    'lesions': 'desc-lesion_mask',
    'intracranial': 'desc-intracranial_mask',
}
MAP_ENDINGS = {label.abbreviation: f'label-{label.abbreviation}_probseg' for label in THREE_TISSUES}
MICROSCOPY = 'micr'
RAW_DATASET = 'raw'
FIGURES = 'figures'
CORRECTIONS = 'corrections'  # the folder that we suggest for them, in the output folder
# The entities that BIDS allows on a mask, in its order.
_ENTITIES = ('sub', 'ses', 'task', 'acq', 'ce', 'rec', 'dir', 'run', 'echo', 'part', 'chunk')
_ANAT_ENTITIES = tuple(key for key in _ENTITIES if key != 'dir')
# BIDS requires these of a quantitative image, and forbids them on its mask.
_COLLECTION_ENTITIES = ('flip', 'inv', 'mt')
# One volume that stands for a series must not take the series' suffix.
_REFERENCE_SUFFIXES = {'bold': 'boldref', 'dwi': 'dwiref'}
_SECTION_ENTITIES = ('sub', 'ses', 'sample', 'acq', 'stain', 'run', 'chunk')


@dataclass(frozen=True)
class BidsScan:
    path: Path
    relative: Path  # to the dataset's root
    prefix: str  # of its outputs' names

    @property
    def subject(self) -> str:
        """With `sub-`."""
        return self.relative.parts[0]

    @property
    def session(self) -> str | None:
        """With `ses-`."""
        return session_of(self.relative)

    @property
    def suffix(self) -> str:
        return parse_name(self.path)[1]

    @property
    def is_section(self) -> bool:
        return self.path.parent.name == MICROSCOPY

    @property
    def uri(self) -> str:
        return f'bids:{RAW_DATASET}:{self.relative.as_posix()}'

    @property
    def brain_stem(self) -> str:
        """The name of its skull-stripped image."""
        own, suffix = parse_name(self.path)
        parts = self.prefix.split('_')
        place = next(
            (n for n, p in enumerate(parts) if p.startswith(('part-', 'chunk-'))), len(parts)
        )
        parts[place:place] = (f'{key}-{own[key]}' for key in _COLLECTION_ENTITIES if key in own)
        return '_'.join([*parts, 'desc-brain', _REFERENCE_SUFFIXES.get(suffix, suffix)])

    def output(self, ending: str, extension: str = '.nii.gz') -> Path:
        """Name one of its outputs, from the output folder."""
        return self.relative.with_name(f'{self.prefix}_{ending}{extension}')

    def record_path(self, output_dir: Path) -> Path:
        return output_dir / self.subject / FIGURES / f'{self.prefix}{RECORD_ENDING}'


def name_scan(path: Path, root: Path) -> BidsScan:
    return BidsScan(path, path.relative_to(root), _prefixes(path)[path])


def check_unique(scan: BidsScan, ignored: Collection[Path] = ()) -> None:
    for other, prefix in _prefixes(scan.path).items():
        if other != scan.path and other not in ignored and prefix.lower() == scan.prefix.lower():
            raise BidsUnetError(
                f'{scan.path}: its outputs would have the same names as those of {other.name}. '
                'Rename or remove one of the two.'
            )


def _prefixes(path: Path) -> dict[Path, str]:
    """Find the prefix of each image in the folder of `path`."""
    extensions = SECTION_EXTENSIONS if path.parent.name == MICROSCOPY else EXTENSIONS
    kept = {MICROSCOPY: _SECTION_ENTITIES, 'anat': _ANAT_ENTITIES}.get(path.parent.name, _ENTITIES)
    images = {
        other: parse_name(other)
        for other in path.parent.iterdir()
        if other == path or split_image_name(other)[1] in extensions
    }
    prefixes = {}
    for image, (entities, suffix) in images.items():
        rivals = (other for same, other in images.values() if same == entities)
        extra = ''.join(key + value for key, value in entities.items() if key not in kept)
        if suffix != min(rivals, key=_rank):
            extra += suffix
        named = entities | ({'acq': entities.get('acq', '') + extra} if extra else {})
        prefixes[image] = '_'.join(f'{key}-{named[key]}' for key in kept if key in named)
    return prefixes


def _rank(suffix: str) -> tuple[int, str]:
    known = SUFFIXES + SECTION_SUFFIXES
    return (known.index(suffix) if suffix in known else len(known)), suffix


def session_of(relative: Path) -> str | None:
    """Find the `ses-` in a path from the dataset's root, or in a bare name."""
    parts = (*relative.parts[:-1], *relative.name.split('_'))
    return next((part for part in parts if part.startswith('ses-')), None)


def scan_stem(name: str) -> str:
    """Drop the extension, as compressing a scan does not make it another."""
    return split_image_name(Path(name))[0]


def parse_name(path: Path) -> tuple[dict[str, str], str]:
    *pairs, suffix = split_image_name(path)[0].split('_')
    return {key: value for key, _, value in (pair.partition('-') for pair in pairs)}, suffix
