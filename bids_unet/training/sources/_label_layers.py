"""Draw label files over one another, as indices into a recipe's materials."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bids_unet._errors import BidsUnetError
from bids_unet.image._geometry import Array
from bids_unet.training.recipe._schema import LabelMapping, Recipe
from bids_unet.training.sources._pseudo_labels import Opinion


class Canvas:
    """With a teacher's opinion it starts from that, and lets it choose among alternatives."""

    def __init__(
        self, shape: Sequence[int], recipe: Recipe, opinion: Opinion | None = None
    ) -> None:
        self.recipe, self.opinion, self.names = recipe, opinion, recipe.material_names
        self.materials = np.zeros(shape, np.uint8)
        self.sides = np.zeros(shape, np.int8)
        self.is_masked = False  # if so its outline is final, unless the recipe adds a margin
        if opinion:
            self._fill(opinion.mask, list(recipe.structures))

    def draw(
        self, labels: Array, mapping: LabelMapping, path: Path, within: Sequence[str] = ()
    ) -> None:
        codes = labels.astype(np.int32)
        if codes.min() < 0 or (codes != labels).any():
            raise BidsUnetError(f'{path}: is not a label map. Give whole numbers from 0.')
        present = np.unique(codes).tolist()
        keys = {code: key for key, group in mapping.labels.items() for code in group}
        unknown = [code for code in present if code and code not in keys]
        if unknown and not mapping.others:
            raise BidsUnetError(
                f"{path}: has labels that the recipe's mapping lacks ({str(unknown[:20])[1:-1]}). "
                'List each under a structure or material, or under air.'
            )
        keys |= dict.fromkeys(unknown, mapping.others or '')
        order = list(dict.fromkeys(keys[code] for code in present if code in keys))
        # Codes may run to many millions, so they are looked up by rank.
        rank = np.searchsorted(present, codes)
        drawn = np.array([order.index(keys[c]) if c in keys else -1 for c in present], np.int16)[
            rank
        ]
        if within:
            drawn[~np.isin(self.names, within)[self.materials]] = -1
        for number, key in enumerate(order):
            self._fill(drawn == number, self.recipe.alternatives(key))
        sides = np.isin(present, mapping.right).astype(np.int8) - np.isin(present, mapping.left)
        self.sides = np.where(sides[rank], sides[rank], self.sides)

    def cut_to(self, mask: Array) -> None:
        """Make the brain exactly `mask`. What is added is the teacher's best guess, or fluid."""
        self.is_masked = True
        self.materials[~mask] = 0
        self.sides[~mask] = 0
        added = mask & (self.classes == 0)
        self._fill(
            added, [*self.recipe.structures] if self.opinion else [self.recipe.sulcal_structure]
        )

    @property
    def classes(self) -> Array:
        table = np.array([self.recipe.class_of(name) for name in self.names], np.uint8)
        return np.asarray(table[self.materials])

    def _fill(self, where: Array, names: list[str]) -> None:
        indices = np.array([self.names.index(name) for name in names], np.uint8)
        choice = self.opinion.choose(where, names) if self.opinion and len(names) > 1 else 0
        self.materials[where] = indices[choice]
