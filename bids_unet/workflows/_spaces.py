"""The graph that prepares a template, and the nodes that register a scan to it."""

import secrets
from pathlib import Path

from nipype import IdentityInterface, Node, Workflow

from bids_unet.dataset._plan import Job
from bids_unet.interfaces._spaces import QuerySpace, Register, SegmentTemplate
from bids_unet.spaces._request import SpaceRequest
from bids_unet.workflows._nodes import SharedNode

# It sorts before `sub_`, so that it runs first, and each scan can end before the next starts.
TEMPLATE_WF = 'prepare'
_TEMPLATE_GB = 2.0
_REGISTERING_GB = 1.2  # beyond what reading and drawing the scan takes
_FROM_SEGMENT = ('anatomy', 'corrected', 'mask', 'orientation', 'voxel_size')


def init_template_wf(
    request: SpaceRequest, model: Path | None, download: bool, omp_nthreads: int
) -> Workflow:
    """Build the graph whose `outputnode` has the `space`, and the segmented `template`.

    Without a `model`, connect one to `query.model`.
    """
    query = Node(
        QuerySpace(request=request, download=download), 'query', run_without_submitting=True
    )
    if model:
        query.inputs.model = model
    segment = Node(SegmentTemplate(), 'segment', n_procs=omp_nthreads, mem_gb=_TEMPLATE_GB)
    outputnode = Node(IdentityInterface(['space', 'template']), 'outputnode')
    # Its nodes always run, so jobs that share a work folder must not share theirs.
    workflow = Workflow(f'{TEMPLATE_WF}_{request.template.name}_{secrets.token_hex(4)}_wf')
    workflow.connect(query, 'space', segment, 'space')
    workflow.connect(query, 'space', outputnode, 'space')
    workflow.connect(segment, 'anatomy', outputnode, 'template')
    return workflow


def register_name(request: SpaceRequest) -> str:
    return '_'.join(filter(None, ['register', request.template.name, request.template.cohort]))


def registering_node(
    workflow: Workflow, job: Job, request: SpaceRequest, omp_nthreads: int, reading_gb: float
) -> SharedNode:
    """Make the node, with what it needs of the workflow's `segment`."""
    scan = job.scan
    interface = Register(prefix=scan.prefix, brain_stem=scan.brain_stem, contrast=scan.suffix)
    node = SharedNode(
        interface, register_name(request), n_procs=omp_nthreads, mem_gb=reading_gb + _REGISTERING_GB
    )
    workflow.connect(
        [(workflow.get_node('segment'), node, [(name, name) for name in _FROM_SEGMENT])]
    )
    return node
