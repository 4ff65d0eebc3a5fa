"""Score folders of derivatives against a reference."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.evaluation._error_maps import ErrorMaps
from bids_unet.evaluation._find import BRAIN_MASK, DerivativeFolder, ScanKey
from bids_unet.evaluation._label_image import LabelScore, Segmented, score_labels
from bids_unet.evaluation._read import TrueGeometry, read_segmented, true_geometry
from bids_unet.evaluation._report import Evaluation
from bids_unet.evaluation._retest import align_sessions
from bids_unet.evaluation._statistics import Row
from bids_unet.evaluation._templates import Templates
from bids_unet.image._geometry import make_affine

_POOR_FIT = 0.9


class Evaluator:
    """Scores each method against the reference, scan by scan.

    A file that cannot be read is named among the errors, and the others are still scored.
    """

    def __init__(
        self,
        reference: DerivativeFolder,
        methods: Sequence[DerivativeFolder],
        templates: Templates,
        voxel_scale: float | None,
    ) -> None:
        self._reference, self._templates, self._voxel_scale = reference, templates, voxel_scale
        self._matches = {method: method.counterparts(reference.scans) for method in methods}
        self._kinds = {method: method.kinds() for method in methods}
        self._result, self._missing = Evaluation(), list[Row]()
        self._result.warnings += [text for one in (reference, *methods) for text in one.warnings]
        # For every method, so that all are scored on the same scans.
        gone = {scan for method in methods for scan in method.outdated_among(reference.scans)}
        self._scans = [scan for scan in reference.scans if scan not in gone]
        for method, matches in self._matches.items():
            if not matches or not set(self._kinds[method]) & set(reference.kinds()):
                raise BidsUnetError(
                    f'{method.root}: has no file with the name of one in {reference.root}, such as '
                    f'{reference.scans[0]}_{reference.kinds()[0]}. Check the folders, or '
                    'use --rename.'
                )

    def run(self, progress: Callable[[list[ScanKey]], Iterable[ScanKey]]) -> Evaluation:
        for scan in progress(self._scans) if self._matches else ():
            self._score_scan(scan)
        self._add_missing()
        for folder in (self._reference, *self._matches):
            for first, second in _consecutive_sessions(folder.scans):
                with self._noting_errors():
                    self._score_sessions(folder, first, second)
        for rows in (self._result.scores, self._result.retest):
            _share_names(rows)
        return self._result

    def _score_scan(self, scan: ScanKey) -> None:
        brain, truth = None, None
        with self._noting_errors():
            masks = (m.find(matches.get(scan), BRAIN_MASK) for m, matches in self._matches.items())
            truth = true_geometry(masks)
        for kind in sorted(self._reference.kinds(scan), key=lambda kind: kind != BRAIN_MASK):
            methods = [method for method in self._matches if kind in self._kinds[method]]
            if not methods and kind != BRAIN_MASK:
                continue
            with self._noting_errors():
                reference = self._read(self._reference, scan, kind, truth)[1]
                brain = reference if kind == BRAIN_MASK else brain
                scored = {m: self._score(m, scan, kind, reference, brain, truth) for m in methods}
                if kind == BRAIN_MASK and reference.values.any():
                    self._map_errors(scan, reference, scored, truth)

    def _score(
        self,
        method: DerivativeFolder,
        scan: ScanKey,
        kind: str,
        reference: Segmented,
        brain: Segmented | None,
        truth: TrueGeometry | None,
    ) -> Segmented | None:
        """Score one file, and return the prediction on the reference's grid."""
        own, place = self._matches[method].get(scan), _place(method, scan, kind)
        with self._noting_errors():
            if own and method.find(own, kind):
                path, prediction = self._read(method, own, kind, truth)
                if prediction.values.shape[3:] != reference.values.shape[3:]:
                    raise BidsUnetError(
                        f'{path}: its reference has another number of maps. Give both the same.'
                    )
                status = 'scored' if prediction.is_on(reference.grid) else 'resampled'
                place |= {'status': status, 'file': path.relative_to(method.root).as_posix()}
                prediction = prediction.on(reference.grid)
                inside = brain.on(reference.grid).values > 0 if brain else None
                self._result.scores += [
                    place | _row(score, 'reference_mm3', 'prediction_mm3')
                    for score in score_labels(reference, prediction, inside)
                ]
                return prediction
            self._result.warnings.append(f'{method.name} has no {kind} of {scan}: Dice is 0.')
        zeros = {} if reference.suffix == 'probseg' else {'dice': 0.0, 'jaccard': 0.0}
        place |= {'status': 'missing', 'label': '', **zeros}
        self._missing += [place | {'index': code} for code in reference.codes()]
        return None

    def _add_missing(self) -> None:
        """Add rows for the scans that a method lacks, but only for the labels that it makes."""
        scores = self._result.scores
        made = {(row['method'], row['segmentation'], row['index']) for row in scores}
        scores += [r for r in self._missing if (r['method'], r['segmentation'], r['index']) in made]

    def _map_errors(
        self,
        scan: ScanKey,
        reference: Segmented,
        predictions: dict[DerivativeFolder, Segmented | None],
        truth: TrueGeometry | None,
    ) -> None:
        if not any(predictions.values()):
            return
        space, template = self._templates.choose(scan.subject, reference)
        alignment = template.align(reference, truth.turn if truth else None)
        if alignment.fit < _POOR_FIT:
            self._result.warnings.append(
                f'{scan} fits {template.name} poorly ({alignment.fit:.2f}), which blurs the error '
                'maps. Check --species or --template.'
            )
        for method, prediction in predictions.items():
            if prediction:
                maps = self._result.error_maps.setdefault((method.name, space), ErrorMaps(template))
                maps.add(reference, prediction, alignment)

    def _score_sessions(self, folder: DerivativeFolder, first: ScanKey, second: ScanKey) -> None:
        truth = true_geometry([folder.find(first, BRAIN_MASK)])
        pairs = {
            kind: [self._read(folder, scan, kind, truth)[1] for scan in (first, second)]
            for kind in folder.kinds(first)
            if kind in folder.kinds(second)
        }
        guide = next((pairs[kind] for kind in ('dseg', BRAIN_MASK) if kind in pairs), None)
        guide = guide or next((p for p in pairs.values() if p[0].suffix == 'dseg'), None)
        if not guide:
            self._result.warnings.append(
                f'{folder.name} has no brain mask or dseg by which to align {first} and {second}.'
            )
            return
        back = np.linalg.inv(align_sessions(*guide))
        for kind, (one, other) in pairs.items():
            brain = pairs[BRAIN_MASK][0].on(one.grid).values > 0 if BRAIN_MASK in pairs else None
            for score in score_labels(one, other.moved(back).on(one.grid), brain):
                # On its own grid, as resampling changes a volume.
                volumes = score.volumes[0], other.volume_of(score.other_code)
                row = _place(folder, first, kind) | {'second_scan': str(second)}
                row |= _row(score._replace(volumes=volumes), 'first_mm3', 'second_mm3')
                row['volume_difference'] = 200 * float(np.ptp(volumes)) / max(sum(volumes), 1e-30)
                self._result.retest.append(row)

    def _read(
        self, folder: DerivativeFolder, scan: ScanKey, kind: str, truth: TrueGeometry | None
    ) -> tuple[Path, Segmented]:
        path = folder.find(scan, kind)
        assert path
        scale = self._voxel_scale or (truth.scale if truth else 1)
        return path, read_segmented(path, folder.root).moved(make_affine(scale * np.eye(3)))

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except BidsUnetError as error:
            if str(error) not in self._result.errors:
                self._result.errors.append(str(error))


def _consecutive_sessions(scans: Sequence[ScanKey]) -> Iterator[tuple[ScanKey, ScanKey]]:
    latest: dict[ScanKey, ScanKey] = {}
    # By length first, so that ses-2 comes before ses-10.
    for scan in sorted(scans, key=lambda scan: (len(str(scan)), str(scan))):
        if 'ses' in dict(scan.entities):
            if earlier := latest.get(scan.without('ses')):
                yield earlier, scan
            latest[scan.without('ses')] = scan


def _place(folder: DerivativeFolder, scan: ScanKey, kind: str) -> Row:
    names = {'method': folder.name, 'participant_id': scan.subject, 'scan': str(scan)}
    return names | {'segmentation': kind}


def _row(score: LabelScore, *volume_columns: str) -> Row:
    volumes = dict(zip(volume_columns, score.volumes, strict=True))
    return {'index': score.code, 'label': score.name, **score.metrics, **volumes}


def _share_names(rows: Sequence[Row]) -> None:
    """Give a label the name that any one tool's table has for it."""
    names = {(r['segmentation'], r['index']): r['label'] for r in reversed(rows) if r['label']}
    for row in rows:
        row['label'] = names.get((row['segmentation'], row['index']), '')
