"""Estimate a result's Dice from its QC metrics, as `python benchmarks/calibration` fitted it.

The error, -log(Dice), is a sum of a few terms. Each is a product of powers of the signs of trouble,
so it never falls when a sign gets worse, and each term can stand for one kind of failure.
"""

import json
import math
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

CALIBRATION_FILE = Path(__file__).with_name('calibration.json')
Target = Literal['mask', 'gm']
_MOST_CAUSES = 2
_LEAST_EFFECT = 0.5  # of the main cause's, for another to be named


class Sign(NamedTuple):
    flawless: float  # the metric's value in a perfect result
    floor: float  # smaller departures from that hardly count
    cause: str

    def trouble(self, value: float) -> float:
        if math.isinf(self.flawless):
            return -math.log(self.floor + value)
        return math.log(self.floor + abs(value - self.flawless))


SIGNS = {
    'atlas_fit': Sign(1, 0.005, 'the tissues fit the atlas poorly'),
    'locator_fit': Sign(1, 0.01, 'at first look the brain fits the atlas poorly'),
    'recognition': Sign(1, 0.03, 'the model hardly recognises this brain'),
    'atlas_overlap': Sign(1, 0.01, "the mask has another shape than the atlas's brain"),
    'mask_agreement': Sign(1, 0.01, 'the two networks disagree on the outline'),
    'pass_agreement': Sign(1, 0.01, 'the outline changes when the atlas is aligned again'),
    'edge_uncertainty': Sign(0, 0.005, 'the model is unsure of the outline'),
    'weak_edge': Sign(0, 0.1, 'the scan shows no edge along much of the outline'),
    'signal_loss': Sign(0, 0.01, 'the scan has almost no signal in a part of the brain'),
    'stretch': Sign(1, 0.1, 'the brain has unusual proportions'),
    'tissue_uncertainty': Sign(0, 0.02, 'the model is unsure of the tissues'),
    'gm_uncertainty': Sign(0, 0.01, 'the model is unsure of the gray matter'),
    'gm_agreement': Sign(1, 0.02, 'the gray matter changes when the atlas is aligned again'),
    'gm_locator_agreement': Sign(1, 0.02, 'the two networks disagree on the gray matter'),
    'gm_atlas_overlap': Sign(1, 0.02, 'the gray matter does not lie where the atlas has it'),
    'gm_excess': Sign(0, 0.1, 'the amount of gray matter is unusual'),
    'tissue_contrast': Sign(math.inf, 0.5, 'gray and white matter differ little in the scan'),
}


class Estimator(NamedTuple):
    typical: dict[str, float]  # each metric's value in a good result
    terms: list[tuple[float, dict[str, float]]]  # the log of its typical size, and its powers

    def dice(self, metrics: Mapping[str, float]) -> float:
        """Return the expected Dice, which is 0 if a metric could not be measured."""
        troubles = {
            name: SIGNS[name].trouble(metrics[name]) - SIGNS[name].trouble(typical)
            for name, typical in self.typical.items()
        }
        error = sum(
            math.exp(size + sum(power * troubles[name] for name, power in powers.items()))
            for size, powers in self.terms
        )
        return 0.0 if math.isnan(error) else math.exp(-error)

    def causes(self, metrics: Mapping[str, float]) -> list[str]:
        """Name the signs that lower the expected Dice most."""
        own = self.dice(metrics)
        effects = {
            name: self.dice({**metrics, name: typical}) - own
            for name, typical in self.typical.items()
        }
        names = sorted(effects, key=lambda name: -effects[name])[:_MOST_CAUSES]
        least = _LEAST_EFFECT * effects[names[0]]
        return [SIGNS[name].cause for name in names if effects[name] >= least]


@cache
def estimator(target: Target) -> Estimator:
    return Estimator(**json.loads(CALIBRATION_FILE.read_text())[target])
