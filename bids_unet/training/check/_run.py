"""Run a new model on its template and on the user's scans, and write a page of the results."""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from nibabel.spatialimages import SpatialImage
from PIL import Image

from bids_unet._api import segment
from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.image._io import load_image
from bids_unet.image._orientation import axis_codes, linear_of
from bids_unet.image._overlap import dice
from bids_unet.image._scan import Scan, read_scan
from bids_unet.inference._result import Segmentation
from bids_unet.models._catalogue import read_spec
from bids_unet.models._labels import FIVE_TO_THREE, THREE_TISSUES
from bids_unet.reports._html import embedded, write_page
from bids_unet.reports._legends import LEGENDS
from bids_unet.reports._mosaic import Mosaic, save_picture, stacked
from bids_unet.training.check._views import View

PAGE = 'check.html'
# A model that falls below these on its own template will do worse on real scans. Fluid is too
# thin to be held to a limit.
_LEAST_DICE = {'Mask': 0.93, 'GM': 0.75, 'WM': 0.7}


@dataclass
class Trial:
    title: str
    dice: dict[str, float] = field(default_factory=dict)  # only the template has labels
    brain_ml: float | None = None
    verdict: str = ''
    remarks: tuple[str, ...] = ()
    error: str = ''
    picture: str = ''

    @property
    def shortfalls(self) -> list[str]:
        return [name for name, value in self.dice.items() if value < _LEAST_DICE.get(name, 0)]


@dataclass
class Check:
    page: Path
    views: list[Trial]
    scans: list[Trial]

    @property
    def warning(self) -> str:
        """Say where the model falls short on its own template, if it does."""
        poor = [trial.title for trial in self.views if trial.error or trial.shortfalls]
        if not poor:
            return ''
        return (
            f'The model does poorly on its own template ({"; ".join(poor)}). Check the labels that '
            'it was taught, or train it for longer, into a new folder.'
        )


def check_model(
    folder: Path,
    views: Iterable[View],
    scans: Sequence[Path] = (),
    key: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> Check:
    """Write the page into the model's folder. `key` and `notes` tell how its template was read."""
    check, taught = Check(folder / PAGE, [], []), ''
    for view in views:
        if not taught:
            scan = read_scan(view.image)
            taught = _picture(scan, view.tissue5 > 0, view.tissue5, is_filled=True)
        check.views.append(_try(Trial(view.title), folder, view.image, view))
    check.scans += [_try(Trial(path.name), folder, path) for path in scans]
    spec = read_spec(folder)
    write_page(
        check.page,
        'training_check.html',
        title=f'Check of the model {spec.name}',
        spec=spec,
        check=check,
        legends=LEGENDS,
        key=key,
        notes=notes,
        taught=taught,
        limits=_LEAST_DICE,
    )
    return check


def _try(trial: Trial, folder: Path, image: SpatialImage | Path, view: View | None = None) -> Trial:
    try:
        result = segment(image, model=folder, contrast=view.contrast if view else None)
        scan = read_scan(load_image(image) if isinstance(image, Path) else image)
    except BidsUnetError as error:
        trial.error = str(error)
        return trial
    trial.brain_ml, trial.verdict = result.volumes[0].mm3 / 1000, result.verdict
    if view:
        trial.dice = _scores(result, view.tissue5)
    else:
        trial.remarks = (*result.warnings, *result.assumptions, *result.corrections)
    if result.orientation != axis_codes(scan.linear):
        scan = scan.with_linear(linear_of(result.orientation, result.voxel_size))
    tissues = scan.values_of(result.tissue5) if result.has_tissues else None
    trial.picture = _picture(scan, scan.values_of(result.mask) > 0, tissues)
    return trial


def _scores(result: Segmentation, tissue5: Array) -> dict[str, float]:
    scores = {'Mask': dice(np.asarray(result.mask.dataobj) > 0, tissue5 > 0)}
    if result.has_tissues:
        found, taught = np.asarray(result.tissues.dataobj), np.array([0, *FIVE_TO_THREE])[tissue5]
        for code, _, name in THREE_TISSUES:
            scores[name] = dice(found == code, taught == code, if_empty=1)
    return scores


def _picture(scan: Scan, mask: Array, tissue5: Array | None, is_filled: bool = False) -> str:
    """Draw a row of slices with the mask, above a row with the tissues."""
    mosaic = Mosaic.in_one_row(mask, scan.grid.spacing)
    plain = mosaic.scan(scan.voxels).convert('RGBA')
    overlays = [mosaic.outlines(mask, LEGENDS['mask'])]
    if tissue5 is not None:
        overlays.append(mosaic.outlines(tissue5, LEGENDS['tissues']))
        overlays += [mosaic.regions(tissue5)] if is_filled else []
    rows = [Image.alpha_composite(plain, one.convert('RGBA')).convert('RGB') for one in overlays]
    with tempfile.TemporaryDirectory() as scratch:
        return embedded(save_picture(stacked(rows), Path(scratch, 'slices.webp')))
