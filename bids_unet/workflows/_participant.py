"""The graph of the participant level."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from nipype import Workflow

from bids_unet._version import __version__
from bids_unet.dataset._plan import Job, ScanOptions
from bids_unet.interfaces._inference import Segment
from bids_unet.interfaces._reportlets import DrawReportlets
from bids_unet.interfaces._sections import SegmentSection
from bids_unet.interfaces._sink import Publish
from bids_unet.models._catalogue import checksum, read_spec
from bids_unet.reports._boilerplate import describe_workflow
from bids_unet.workflows._nodes import SharedNode, memory_for, memory_for_section
from bids_unet.workflows._spaces import init_template_wf, register_name, registering_node
from bids_unet.workflows._training import Training, init_training_wf

LAST_NODE = 'publish'
_DRAWN = (
    *('mask', 'tissue5', 'regions', 'lesions', 'intracranial', 'probabilities', 'uncertainty'),
    *('jacobian', 'orientation', 'voxel_size', 'record'),
)


def init_participant_wf(
    jobs: Sequence[Job],
    output_dir: Path,
    options: ScanOptions,
    training: Training | None = None,
    download: bool = False,
    command_options: Sequence[str] = (),
) -> Workflow:
    """Build the graph of all jobs. With `training`, each waits for the model that it makes."""
    workflow = Workflow('bids_unet_wf')
    methods = describe_workflow(version('nipype'), version('pybids'))
    training_wf = training and init_training_wf(training, options.device, options.omp_nthreads)
    checksum_of, template_wfs = cache(checksum), {}
    for job in jobs:
        build = init_section_wf if job.scan.is_section else init_scan_wf
        workflow.add_nodes([scan_wf := build(job, output_dir, options, methods)])
        scan_wf.get_node(LAST_NODE).inputs.options = list(command_options)
        if training_wf:
            links = [(f'outputnode.{name}', f'segment.{name}') for name in ('model', 'fingerprint')]
            workflow.connect([(training_wf, scan_wf, links)])
        else:
            inputs = scan_wf.get_node('segment').inputs
            inputs.model, inputs.fingerprint = job.model, f'{__version__} {checksum_of(job.model)}'
        for request in job.spaces:
            if request not in template_wfs:
                template_wfs[request] = init_template_wf(
                    request, job.model, download, options.omp_nthreads
                )
                if training_wf:
                    workflow.connect(
                        training_wf, 'outputnode.model', template_wfs[request], 'query.model'
                    )
            node = register_name(request)
            links = [(f'outputnode.{name}', f'{node}.{name}') for name in ('space', 'template')]
            workflow.connect([(template_wfs[request], scan_wf, links)])
    return workflow


def init_scan_wf(job: Job, output_dir: Path, options: ScanOptions, methods: str) -> Workflow:
    """Segment one scan, draw it, register it if asked, and copy the files into `output_dir`."""
    scan = job.scan
    interface = Segment(
        in_file=scan.path,
        species=job.species or '',
        contrast=scan.suffix,
        brain_stem=scan.brain_stem,
        prefix=scan.prefix,
        source_uri=scan.uri,
        orientation=options.orientation,
        voxel_scale=options.voxel_scale,
        lesions=job.lesions,
        age=job.age,
        mask_only=options.mask_only,
        tissue5_probseg=options.tissue5_probseg,
        for_registration=bool(job.spaces),
        device=options.device,
    )
    if job.correction:
        interface.inputs.supplied_mask = job.correction
    memory = memory_for(scan.path, read_spec(job.model).brain_volume_ml[1] if job.model else 0)
    segment = SharedNode(
        interface, 'segment', n_procs=options.omp_nthreads, mem_gb=memory.segmenting
    )
    drawing = DrawReportlets(in_file=scan.path, prefix=scan.prefix, methods=methods)
    draw = SharedNode(drawing, 'draw', n_procs=options.omp_nthreads, mem_gb=memory.drawing)
    publish = _publishing_node(job, output_dir)

    workflow = Workflow(workflow_name(job))
    workflow.connect([(segment, draw, [(name, name) for name in _DRAWN])])
    # Each registration passes both lists of files on, with its own added.
    sources = {'derivatives': (segment, 'files'), 'reportlets': (draw, 'files')}
    threads = options.omp_nthreads
    registering = [
        registering_node(workflow, job, one, threads, memory.drawing) for one in job.spaces
    ]
    for node in (*registering, publish):
        for name, source in sources.items():
            workflow.connect(*source, node, name)
        sources = {name: (node, name) for name in sources}
    return workflow


def init_section_wf(job: Job, output_dir: Path, options: ScanOptions, methods: str) -> Workflow:
    scan = job.scan
    interface = SegmentSection(
        in_file=scan.path,
        prefix=scan.prefix,
        source_uri=scan.uri,
        pixel_size=list(job.pixel_size or ()),
        channel=options.channel or '',
        review_reasons=list(job.review_reasons),
        methods=methods,
        device=options.device,
    )
    segment = SharedNode(
        interface, 'segment', n_procs=options.omp_nthreads, mem_gb=memory_for_section(scan.path)
    )
    links = [('files', 'derivatives'), ('reportlets', 'reportlets')]
    workflow = Workflow(workflow_name(job))
    workflow.connect([(segment, _publishing_node(job, output_dir), links)])
    return workflow


def _publishing_node(job: Job, output_dir: Path) -> SharedNode:
    sink = Publish(
        output_dir=str(output_dir),
        derivatives_dir=job.scan.relative.parent.as_posix(),
        reportlets_dir=job.scan.record_path(Path()).parent.as_posix(),
        fingerprint=job.fingerprint,
    )
    return SharedNode(sink, LAST_NODE, run_without_submitting=True)


def workflow_name(job: Job) -> str:
    """Name a job's graph by its file, content, model and options, so jobs can share a folder."""
    readable = re.sub(r'[^A-Za-z0-9]', '_', job.scan.prefix)
    digest = hashlib.sha256(bytes(job.scan.path) + job.fingerprint.encode()).hexdigest()
    return f'{readable}_{digest[:12]}_wf'
