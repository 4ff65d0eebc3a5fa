"""Stand-ins for the brain extraction workflows of niworkflows and nirodents.

They take the same arguments in the same order. Those that only tune ANTs have no effect.
"""

import os
import tomllib
from pathlib import Path

from nipype import IdentityInterface, Node
from niworkflows.engine.workflows import LiterateWorkflow

from bids_unet._version import __version__
from bids_unet.interfaces._extraction import ExtractBrain
from bids_unet.models._catalogue import checksum, read_spec
from bids_unet.models._select import choose_model, shipped_specs
from bids_unet.reports._boilerplate import describe_segmentation
from bids_unet.utils._threads import threads_for_one_scan

_NIWORKFLOWS = ('out_file', 'out_mask', 'bias_corrected', 'bias_image', 'out_segm', 'out_tpms')
_NIRODENTS = ('out_corrected', 'out_brain', 'out_mask')


def init_brain_extraction_wf(
    name: str = 'brain_extraction_wf',
    in_template: str = 'OASIS30ANTs',
    template_spec: object = None,
    use_float: object = True,
    normalization_quality: object = 'precise',
    omp_nthreads: int | None = None,
    mem_gb: float = 3.0,
    bids_suffix: str = 'T1w',
    atropos_refine: object = True,
    atropos_use_random_seed: object = True,
    atropos_model: object = None,
    use_laplacian: object = True,
    bspline_fitting_distance: object = 200,
    *,
    species: str | None = None,
    model: str | os.PathLike[str] | None = None,
    stop_on_fail: bool = True,
) -> LiterateWorkflow:
    """Build a graph that stands in for `niworkflows.anat.ants.init_brain_extraction_wf`.

    It takes the same arguments. Those that only tune ANTs have no effect.

    Args:
        species: by default the model's, or that of `in_template`, or else human.
        model: a shipped model's name, or a model's folder.
        stop_on_fail: raise an error if the verdict is 'fail', rather than pass the mask on.

    Returns:
        A graph whose `inputnode` has `in_files`, and `in_mask`, which is not needed. Its
            `outputnode` has `out_file`, `out_mask`, `bias_corrected`, `bias_image`, `out_segm`
            (1 CSF, 2 GM, 3 WM) and `out_tpms` (in that order), and also `verdict` and `warnings`.

    Examples:
        >>> from bids_unet.workflows import init_brain_extraction_wf
        >>> workflow = init_brain_extraction_wf(in_template='OASIS30ANTs', omp_nthreads=2)
        >>> sorted(workflow.inputs.inputnode.get())
        ['in_files', 'in_mask']
    """
    species = species or (None if model else _species_of(in_template))
    interface = ExtractBrain(species=species or '', contrast=bids_suffix, stop_on_fail=stop_on_fail)
    return _init_wf(name, interface, model, _NIWORKFLOWS, omp_nthreads, mem_gb)


def init_rodent_brain_extraction_wf(
    ants_affine_init: object = False,
    factor: object = 20,
    arc: object = 0.12,
    step: object = 4,
    grid: object = (0, 4, 4),
    debug: object = False,
    interim_checkpoints: object = True,
    mem_gb: float = 3.0,
    mri_scheme: str = 'T2w',
    name: str = 'rodent_brain_extraction_wf',
    omp_nthreads: int | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    template_id: str = 'Fischer344',
    template_specs: object = None,
    use_float: object = True,
    *,
    species: str | None = None,
    model: str | os.PathLike[str] | None = None,
    stop_on_fail: bool = True,
) -> LiterateWorkflow:
    """Build a graph that stands in for nirodents' `init_rodent_brain_extraction_wf`.

    It takes the same arguments. `species`, `model` and `stop_on_fail` are as in
    `init_brain_extraction_wf`, except that an unknown template means a rat.

    Returns:
        A graph whose `outputnode` has `out_corrected`, `out_brain` and `out_mask`, of which
            `output_dir` gets copies, and also `verdict` and `warnings`.

    Examples:
        >>> from bids_unet.workflows import init_rodent_brain_extraction_wf
        >>> workflow = init_rodent_brain_extraction_wf(template_id='MouseIn')
        >>> workflow.inputs.extract.species
        'mus musculus'
    """
    species = species or (None if model else _species_of(template_id) or 'rat')
    interface = ExtractBrain(species=species or '', contrast=mri_scheme, stop_on_fail=stop_on_fail)
    if output_dir:
        interface.inputs.output_dir = os.path.abspath(output_dir)
    return _init_wf(name, interface, model, _NIRODENTS, omp_nthreads, mem_gb)


def _init_wf(
    name: str,
    interface: ExtractBrain,
    model: str | os.PathLike[str] | None,
    outputs: tuple[str, ...],
    threads: int | None,
    mem_gb: float,
) -> LiterateWorkflow:
    inputs, fields = interface.inputs, [*outputs, 'verdict', 'warnings']
    choice = choose_model(inputs.species or None, inputs.contrast, model)
    digest, spec = checksum(choice.folder), read_spec(choice.folder)
    inputs.model, inputs.fingerprint = choice.folder, f'{__version__} {digest}'
    workflow = LiterateWorkflow(name)
    workflow.__desc__ = (
        describe_segmentation(spec, digest, [choice.contrast], choice.mask_only) + '\n'
    )
    threads = threads or threads_for_one_scan()
    inputnode = Node(IdentityInterface(['in_files', 'in_mask']), 'inputnode')
    extract = Node(interface, 'extract', n_procs=threads, mem_gb=mem_gb)
    outputnode = Node(IdentityInterface(fields), 'outputnode')
    workflow.connect(inputnode, 'in_files', extract, 'in_files')
    workflow.connect([(extract, outputnode, [(field, field) for field in fields])])
    return workflow


def _species_of(template: str) -> str | None:
    for recipe in (Path(__file__).parents[1] / 'recipes').glob('tpl-*.toml'):
        if recipe.stem == f'tpl-{template}':
            return str(tomllib.loads(recipe.read_text('utf-8'))['species'])
    specs = shipped_specs().values()
    return next((spec.species for spec in specs if spec.training.templates[:1] == [template]), None)
