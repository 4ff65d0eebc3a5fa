"""Keep the results of `segment` from overwriting an input, or another image's results."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from bids_unet._errors import BidsUnetError
from bids_unet.utils._files import split_image_name

_SPACE = r'space-[^_]+_(cohort-[^_]+_)?(res-[^_]+_)?'
_KINDS = (
    r'desc-(brain|lesion|intracranial|tissue5|regions|atlas)_[^_]+',
    r'(seg-[^_]+_(desc-[^_]+_)?)?dseg',
    r'label-(gm|wm|csf)_probseg',
    r'from-[^_]+_to-[^_]+_mode-image_xfm',
)
# What follows the stem and an underscore, in the name of any image that `segment` may write.
_ENDING = re.compile(rf'({_SPACE})?({"|".join(_KINDS)})|{_SPACE}desc-(preproc|jacobian)_[^_]+')


def check_names_differ(sources: Sequence[Path], folder: Path) -> None:
    """Refuse two images whose results would share a name, on any kind of file system."""
    by_stem: dict[str, Path] = {}
    for source in sources:
        if (stem := _stem(source)) in by_stem:
            raise _same_names(source, by_stem[stem], folder)
        by_stem[stem] = source
    for stem, source in by_stem.items():
        # The tissues of a_desc-regions.nii would have the name of the regions of a.nii.
        for owner in _owners(f'{stem}_dseg', by_stem):
            if owner != source:
                raise _same_names(source, owner, folder)


def check_inputs_are_safe(sources: Sequence[Path], others: Sequence[Path], folder: Path) -> None:
    """Refuse to write where an input, or the file that it links to, has the name of a result."""
    by_stem, target = {_stem(source): source for source in sources}, os.path.realpath(folder)
    for given in (*sources, *others):
        for path in (given, Path(os.path.realpath(given))):
            if os.path.realpath(path.parent) == target and path.name.lower().endswith('.nii.gz'):
                for owner in _owners(_stem(path), by_stem):
                    raise BidsUnetError(
                        f'{given}: is an input, and a result of {owner.name} could overwrite it. '
                        'Leave it out, or give -o another folder.'
                    )


def check_names_are_free(source: Path, folder: Path) -> None:
    """Refuse to overwrite another image's results: every subject's scan may be called T1.nii."""
    sidecar = folder / f'{split_image_name(source)[0]}_desc-brain_mask.json'
    with suppress(OSError, ValueError, LookupError, TypeError):
        earlier = json.loads(sidecar.read_bytes())['Sources'][0]
        if earlier != source.resolve().as_uri():
            raise BidsUnetError(
                f'{folder}: holds the results of another image of that name, {earlier}. '
                'Choose another folder, or delete them.'
            )


def _stem(path: Path) -> str:
    return split_image_name(path)[0].lower()


def _owners(name: str, by_stem: Mapping[str, Path]) -> Iterator[Path]:
    """Find the images that may have a result of this name."""
    for gap in re.finditer('_', name):
        if name[: gap.start()] in by_stem and _ENDING.fullmatch(name[gap.end() :]):
            yield by_stem[name[: gap.start()]]


def _same_names(source: Path, other: Path, folder: Path) -> BidsUnetError:
    if source == other:
        return BidsUnetError(f'{source}: is given twice. Give each image once.')
    return BidsUnetError(
        f'{source}: its results in {folder} would have the same names as those of {other}. '
        'Rename one of the two, or segment them into separate folders.'
    )
