"""Score many models on one scan, which their common host aligns only once."""

from functools import cached_property

import numpy as np

from bids_unet.image._geometry import bounding_box, nearest_index
from bids_unet.image._io import load_image
from bids_unet.image._scan import read_scan
from bids_unet.inference.published._apply import MethodInput, apply_method
from bids_unet.inference.qc._assess import Attempt, assess
from bids_unet.inference.qc._image_kind import ImageKind
from bids_unet.inference.qc._metrics import measure_qc_metrics, with_expected_dice
from bids_unet.inference.steps._align import align_to_atlas
from bids_unet.inference.steps._header import GeometryOverrides
from bids_unet.inference.steps._labelling import label_voxels
from bids_unet.models._select import ModelSelection
from bids_unet.training.recipe._label_schemes import FREESURFER_TISSUES
from scoring import REGIONS, dice, label_scores


class AlignedScan:
    def __init__(self, path, host, real=None):
        """Align the scan at `path`. `real` is the RealScan that has its references."""
        self.host, self.real, self.as_read = host, real, read_scan(load_image(path))
        self.alignment_result = align_to_atlas(self.as_read, host, GeometryOverrides())
        self.aligned, self.prediction = (
            self.alignment_result.aligned,
            self.alignment_result.predict(),
        )
        self.candidates = self.prediction.where
        self.mask = label_voxels(self.prediction, host.spec.structures).mask

    @cached_property
    def true_mask(self):
        return self.aligned.scan.values_of(self.real.reference()).squeeze() > 0

    @cached_property
    def true_labels(self):
        try:
            return self.aligned.scan.values_of(self.real.reference('desc-regions_dseg')).squeeze()
        except FileNotFoundError:
            return None

    def outcome(self, model):
        return apply_method(model, self.aligned, self.prediction)

    def score_model(self, model):
        outcome, choice = self.outcome(model), ModelSelection(None, self.real.contrast)
        found = self.alignment_result, outcome.labelling
        metrics = with_expected_dice(measure_qc_metrics(model, *found), outcome.labelling)
        attempt = Attempt(self.as_read, model, choice, GeometryOverrides(), *found, metrics)
        assessment = assess(attempt, ImageKind(), True, outcome.findings)
        scores = self.score_labels(outcome.labelling)
        scores |= {'verdict': assessment.verdict, 'reasons': assessment.reasons}
        if outcome.deformation:
            scores['jacobian'] = float(outcome.deformation.determinants.min())
        return scores

    def score_labels(self, labelling):
        scores = {'mask': dice(labelling.mask, self.true_mask)}
        if self.true_labels is not None:
            box = bounding_box(labelling.mask | (self.true_labels > 0))
            labels = (labelling.three, labelling.five, labelling.regions)
            scores |= label_scores(
                self.true_labels[box], *(labelling.spread(values)[box] for values in labels)
            )
            scores['regions'] = np.mean([scores[name] for name in REGIONS])
        return scores

    def squared_errors(self, models):
        """Measure Yeh's errors of the foreground and the background, for models of one grid."""
        taken = MethodInput(models[0], models[0].spec.method.network, self.aligned, self.mask)
        grid = self.aligned.scan.grid
        index, seen = nearest_index(grid.shape, grid.voxels_of(taken.grid.points()))
        codes, brain = self.true_labels.take(index), self.true_mask.take(index)
        truth = np.stack([np.isin(codes, group) for group in FREESURFER_TISSUES.values()])
        truth[-1] |= brain & (codes == 0)
        parts = (truth.any(0) & seen, ~brain & (codes == 0) & seen)
        errors = [np.square(taken.in_windows(model.method) - truth).mean(0) for model in models]
        return [[float(error[part].mean()) for part in parts] for error in errors]
