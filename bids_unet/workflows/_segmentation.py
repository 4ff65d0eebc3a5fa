"""The graph that segments one scan."""

import os

from nipype import IdentityInterface, Node
from niworkflows.engine.workflows import LiterateWorkflow

from bids_unet._version import __version__
from bids_unet.interfaces._inference import Segment
from bids_unet.models._catalogue import checksum, read_spec
from bids_unet.models._select import choose_model
from bids_unet.reports._boilerplate import describe_segmentation

_OUTPUTS = (
    *('mask', 'brain', 'tissues', 'probabilities', 'tissue5', 'regions'),
    *('volumes', 'verdict', 'warnings'),
)


def init_segmentation_wf(
    *,
    species: str | None = None,
    contrast: str = 'T1w',
    model: str | os.PathLike[str] | None = None,
    device: str = 'cpu',
    omp_nthreads: int = 1,
    mem_gb: float = 2.5,
    name: str = 'segmentation_wf',
) -> LiterateWorkflow:
    """Build a graph that segments one scan.

    Args:
        species: a common name or binomial. By default the model's, or human.
        contrast: the scan's BIDS suffix.
        model: a shipped model's name, or a model's folder. By default the shipped model for the
            species and contrast.
        device: a torch device, or 'auto' for a GPU where there is one.
        omp_nthreads: the cores that the segmentation uses.
        mem_gb: the memory that it declares to Nipype.
        name: the graph's name.

    Returns:
        A graph whose `inputnode` has `in_file`. Its `outputnode` has the files `mask`, `brain`,
            `tissues`, `probabilities` (GM, WM, CSF), `tissue5`, `regions` and `volumes`, the
            `verdict`, and the list `warnings`.

    Examples:
        >>> from pathlib import Path
        >>> from bids_unet.workflows import init_segmentation_wf
        >>> workflow = init_segmentation_wf(species='rat', contrast='T2w')
        >>> workflow.inputs.inputnode.in_file = str(Path('rat_T2w.nii.gz').absolute())
        >>> workflow.list_node_names()
        ['inputnode', 'outputnode', 'segment']
    """
    folder = choose_model(species, contrast, model).folder
    digest = checksum(folder)
    workflow = LiterateWorkflow(name)
    workflow.__desc__ = describe_segmentation(read_spec(folder), digest, [contrast], False) + '\n'
    interface = Segment(
        model=folder,
        fingerprint=f'{__version__} {digest}',
        species=species or '',
        contrast=contrast,
        device=device,
    )
    inputnode = Node(IdentityInterface(['in_file']), 'inputnode')
    segment = Node(interface, 'segment', n_procs=omp_nthreads, mem_gb=mem_gb)
    outputnode = Node(IdentityInterface(list(_OUTPUTS)), 'outputnode')
    workflow.connect(inputnode, 'in_file', segment, 'in_file')
    workflow.connect([(segment, outputnode, [(field, field) for field in _OUTPUTS])])
    return workflow
