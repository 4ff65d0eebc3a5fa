"""Recognise an infant, whose unmyelinated brain the models of adults cannot label."""

from collections.abc import Mapping
from typing import NamedTuple

from bids_unet.models._spec import ModelSpec
from bids_unet.models._species import HUMAN, binomial

SMALLEST_INFANT_ML = 150.0  # a preterm newborn
_ADULT_MODEL_ML = 800.0  # a model that expects smaller brains was made for children
# No ape's brain reaches the first, and hardly any brain past infancy is below the second.
_ONLY_INFANTS_ML = (650.0, 900.0)
_ONE_YEAR_ML = 1000.0
_LARGE_ONE_YEAR_ML = 1130.0
# Gray over white matter. Myelin takes a mature brain below the first, or above the second.
_MATURE_T1W, _MATURE_T2W = 0.86, 1.08
_MASK_ALONE = 'so it gets a mask alone: tissue labels are wrong under about a year of age.'


class Infancy(NamedTuple):
    reason: str = ''  # why the scan is taken for an infant's, if it is
    doubt: str = ''  # why it may be, if it is not


def assess_infancy(
    spec: ModelSpec, brain_ml: float, levels: Mapping[str, float], contrast: str, age: float | None
) -> Infancy:
    """Judge by the stated age in years, and by the whole brain's size and its tissues' contrast."""
    is_for_adults = spec.brain_volume_ml[0] >= _ADULT_MODEL_ML and not spec.training.corrected_scans
    if binomial(spec.species) != HUMAN or not is_for_adults:
        return Infancy()
    if age is not None and age < 1:
        return Infancy(f"The stated age, {age:.2g} years, is an infant's, {_MASK_ALONE}")
    is_immature = _is_immature(levels, contrast)
    looks = f'{brain_ml:.0f} ml' + (', with immature white matter' if is_immature else '')
    is_small = _ONLY_INFANTS_ML[0] < brain_ml < _ONLY_INFANTS_ML[1]
    if age is not None:
        # Studies of infants often give months or weeks where BIDS expects years.
        if is_immature and SMALLEST_INFANT_ML < brain_ml < _ONLY_INFANTS_ML[1]:
            return Infancy(
                f"The brain is an infant's ({looks}), {_MASK_ALONE} Check that the stated age, "
                f'{age:g}, is in years.'
            )
    elif is_small or (is_immature is not False and SMALLEST_INFANT_ML < brain_ml < _ONE_YEAR_ML):
        return Infancy(
            f"The brain looks like an infant's ({looks}), {_MASK_ALONE} If the subject is older, "
            'give the age.'
        )
    elif is_immature and _ONE_YEAR_ML <= brain_ml < _LARGE_ONE_YEAR_ML:
        return Infancy(
            doubt=f'The brain is small ({brain_ml:.0f} ml) and its tissues have little contrast. '
            'If the subject is under a year old, they are wrong. Give the age.'
        )
    return Infancy()


def _is_immature(levels: Mapping[str, float], contrast: str) -> bool | None:
    """Return None for a contrast that does not show myelin."""
    if not {'GM', 'WM'} <= levels.keys() or contrast not in ('T1w', 'UNIT1', 'T2w'):
        return None
    ratio = levels['GM'] / levels['WM']
    return ratio < _MATURE_T2W if contrast == 'T2w' else ratio > _MATURE_T1W
