"""The graph that makes a model from a template."""

import secrets
from dataclasses import dataclass
from pathlib import Path

from nipype import IdentityInterface, Node, Workflow

from bids_unet.interfaces._training import QueryTemplates, TrainModel
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.recipe._toml import recipe_as_toml

_TRAINING_GB = 4.0


@dataclass(frozen=True)
class Training:
    recipe: Recipe
    cache_dir: Path
    minutes: float
    data_dir: Path | None = None
    download: bool = False


def init_training_wf(training: Training, device: str, omp_nthreads: int) -> Workflow:
    """Build the graph that queries TemplateFlow and trains a model.

    `outputnode` has the `model` folder, and a `fingerprint` that changes with it.
    """
    shared = {'recipe': recipe_as_toml(training.recipe), 'data_dir': str(training.data_dir or '')}
    query = Node(QueryTemplates(**shared, download=training.download), 'query')
    interface = TrainModel(
        **shared, cache_dir=str(training.cache_dir), minutes=training.minutes, device=device
    )
    train = Node(interface, 'train', n_procs=omp_nthreads, mem_gb=_TRAINING_GB)
    fields = ['model', 'fingerprint']
    outputnode = Node(IdentityInterface(fields), 'outputnode')
    # Its nodes always run, so jobs that share a work folder must not share theirs.
    workflow = Workflow(f'training_{secrets.token_hex(4)}_wf')
    workflow.connect(query, 'files', train, 'files')
    workflow.connect([(train, outputnode, [(field, field) for field in fields])])
    return workflow
