"""The network of a recipe for sections, with the weights that it starts from."""

from pathlib import Path

import torch
from torch import nn

from bids_unet._errors import BidsUnetError
from bids_unet.models._catalogue import find_model
from bids_unet.models._section_spec import MAIN_LABELS
from bids_unet.models._section_store import SectionModel, build_section_network, load_section_model
from bids_unet.training.sections._cut import SectionSource
from bids_unet.training.sections._recipe import SectionRecipe
from bids_unet.training.sections._torchvision_weights import load_weights


def new_network(recipe: SectionRecipe, source: SectionSource) -> nn.Module:
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(recipe.seed)
        network = build_section_network(recipe.network, len(source.classes))
    if recipe.weights:
        load_weights(network, Path(recipe.weights), recipe.network.backbone)
    if recipe.init:
        parent = load_section_model(find_model(recipe.init))
        # Convolutions work at any size, so a longer run may take a larger window.
        if (
            parent.spec.network.model_copy(update={'window': recipe.network.window})
            != recipe.network
        ):
            raise BidsUnetError(
                f'{recipe.init}: has another network than the one to be trained. Leave out --arch '
                'and --preset, or start from another model.'
            )
        _inherit(network, source, parent)
    return network


def _inherit(network: nn.Module, source: SectionSource, parent: SectionModel) -> None:
    """Copy the parent's weights. A region keeps those of the parent's region of that name."""
    weights = dict(parent.network.state_dict())
    if source.classes != parent.spec.classes or source.label_sets != parent.spec.label_sets:
        theirs = {r.name.lower(): r.code for r in parent.spec.label_sets[MAIN_LABELS]}
        same = {r.code: theirs.get(r.name.lower()) for r in source.label_sets[MAIN_LABELS]} | {0: 0}
        codes = [one[0] for one in parent.spec.classes]
        for name, own in network.state_dict().items():
            if name.startswith('classifier'):
                for row, (code, *_) in enumerate(source.classes):
                    if (match := same[code]) is not None:
                        own[row] = weights[name][codes.index(match)]
                weights[name] = own
    initial = network.state_dict()
    fitting = {n: w for n, w in weights.items() if n in initial and initial[n].shape == w.shape}
    network.load_state_dict(initial | fitting)
