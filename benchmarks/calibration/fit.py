"""Fit the estimators of Dice to the synthetic runs."""

import numpy as np
from scipy.optimize import least_squares

from bids_unet.inference.qc._expected_dice import SIGNS, Estimator

_OF_TISSUES = [name for name in SIGNS if name.startswith('gm_') or name == 'tissue_contrast']
# A mask is judged alike with and without its tissues.
METRICS = {'mask': [name for name in SIGNS if name not in _OF_TISSUES], 'gm': list(SIGNS)}
_TERMS, _STARTS = 3, 6
_RIDGE = 0.35
_DICE_RANGE = (0.05, 0.998)
_OUTLIER = 0.4  # in the logarithm of the error


def fit(rows, target):
    # A wrapped brain has a check of its own, as nothing else shows it.
    rows = [row for row in rows if not row['metrics']['wrapped']]
    names, good = METRICS[target], [row for row in rows if not row['spoilers']]
    typical = {n: round(float(np.median([r['metrics'][n] for r in good])), 4) for n in names}
    troubles = np.array(
        [
            [SIGNS[n].trouble(r['metrics'][n]) - SIGNS[n].trouble(typical[n]) for n in names]
            for r in rows
        ]
    )
    errors = np.log(-np.log(np.clip([row[target] for row in rows], *_DICE_RANGE)))

    def misfits(parameters):
        sizes, powers = parameters[:_TERMS], parameters[_TERMS:].reshape(_TERMS, -1)
        expected = np.logaddexp.reduce(sizes + troubles @ powers.T, axis=1)
        return np.concatenate([expected - errors, _RIDGE * powers.ravel()])

    rng, count = np.random.default_rng(0), _TERMS * len(names)
    lowest = np.concatenate([np.full(_TERMS, -12.0), np.zeros(count)])
    fits = [
        least_squares(
            misfits,
            np.concatenate([rng.uniform(-6, -4, _TERMS), rng.uniform(0, 0.3, count)]),
            bounds=(lowest, np.inf),
            loss='soft_l1',
            f_scale=_OUTLIER,
            max_nfev=80,
        )
        for _ in range(_STARTS)
    ]
    best = min(fits, key=lambda one: one.cost).x.round(3)
    terms = [
        (float(size), {n: float(p) for n, p in zip(names, powers, strict=True) if p})
        for size, powers in zip(best[:_TERMS], best[_TERMS:].reshape(_TERMS, -1), strict=True)
    ]
    used = {name for _, powers in terms for name in powers}
    return Estimator({name: typical[name] for name in names if name in used}, terms)


def held_out(rows, target):
    """Estimate each run's Dice with an estimator that never saw that model's heads."""
    estimators = {
        name: fit([row for row in rows if row['species'] != name], target)
        for name in {row['species'] for row in rows}
    }
    return np.array([estimators[row['species']].dice(row['metrics']) for row in rows])
