"""The inference interface."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet._quality import VERDICTS
from bids_unet.dataset._naming import ENDINGS, MAP_ENDINGS
from bids_unet.image._io import load_image, save_image
from bids_unet.image._orientation import as_text
from bids_unet.models._catalogue import is_shipped
from bids_unet.reports._boilerplate import describe_segmentation
from bids_unet.reports._record import ScanRecord, SuppliedMask, digest_of_mask
from bids_unet.utils._files import digest_of_file, split_image_name
from bids_unet.utils._threads import limited_threads

if TYPE_CHECKING:
    from bids_unet.inference._result import Segmentation, Volume


class _Inputs(BaseInterfaceInputSpec):
    # Not `exists=True`: reading it gives the better message.
    in_file = File(mandatory=True, desc='the scan')
    supplied_mask = File(desc="the user's brain mask, to use in place of the model's")
    model = Directory(exists=True, mandatory=True, desc="the model's folder")
    fingerprint = traits.Str(desc='changes with the model or software, so that results are redone')
    species = traits.Str(desc='checked against the model')
    contrast = traits.Str('T1w', usedefault=True, desc='a BIDS suffix')
    prefix = traits.Str(desc="of the outputs' names; by default the scan's stem")
    brain_stem = traits.Str(desc='of the skull-stripped image; by default from the prefix')
    source_uri = traits.Str(desc='of the scan, for the sidecars')
    orientation = traits.Str('auto', usedefault=True)
    voxel_scale = traits.Either(None, traits.Float(), usedefault=True)
    age = traits.Either(None, traits.Float(), usedefault=True, desc='in years')
    lesions = traits.Bool(False, usedefault=True)
    mask_only = traits.Bool(False, usedefault=True)
    tissue5_probseg = traits.Bool(False, usedefault=True, desc='write the five maps too')
    for_registration = traits.Bool(False, usedefault=True, desc='keep `anatomy` and `corrected`')
    device = traits.Str('cpu', usedefault=True)
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class _Outputs(TraitedSpec):
    mask = File(exists=True)
    brain = File(exists=True)
    tissues = File(exists=True)
    probabilities = traits.List(File(exists=True), desc='GM, WM and CSF')
    tissue5 = File(exists=True)
    regions = File(exists=True)
    lesions = File(exists=True)
    intracranial = File(exists=True)
    jacobian = File(exists=True, desc="of a Bayesian model's deformation")
    volumes = File(exists=True)
    uncertainty = File(exists=True, desc='for the report; not among the derivatives')
    anatomy = File(exists=True, desc='for registration')
    corrected = File(exists=True, desc='the scan without its bias field, for registration')
    verdict = traits.Enum(*VERDICTS)
    warnings = traits.List(traits.Str)
    orientation = traits.Str(desc='where each stored axis was taken to point')
    voxel_size = traits.List(traits.Float, desc='in true millimetres')
    files = traits.List(File(exists=True), desc='every derivative, with sidecars and tables')
    record = File(exists=True, desc='what the report says of the scan')


class Segment(SimpleInterface):
    """Segment one scan, and write its derivatives into the node's folder."""

    input_spec = _Inputs
    output_spec = _Outputs

    def _run_interface(self, runtime: Any) -> Any:
        image, supplied = load_image(self.inputs.in_file), None
        if self.inputs.supplied_mask:
            path = Path(self.inputs.supplied_mask).absolute()
            supplied = SuppliedMask(path=str(path), sha256=digest_of_file(path))
        # Late, so that neither building a graph nor refusing a file imports torch.
        from bids_unet._api import segment
        from bids_unet.derivatives._mri import BRAIN, JACOBIAN, VOLUMES, DerivativeWriter

        inputs, folder = self.inputs, Path(runtime.cwd)
        source, model = Path(inputs.in_file), Path(inputs.model)
        with limited_threads(inputs.num_threads):
            result = segment(
                image,
                species=inputs.species or None,
                contrast=inputs.contrast,
                model=model,
                orientation=inputs.orientation,
                voxel_scale=inputs.voxel_scale,
                lesions=inputs.lesions,
                device=inputs.device,
                mask_only=inputs.mask_only,
                age=inputs.age,
                mask=supplied.path if supplied else None,
            )
        prefix = inputs.prefix or split_image_name(source)[0]
        uri = inputs.source_uri or source.as_uri()
        writer = DerivativeWriter(result, folder, prefix, uri, inputs.brain_stem or '', supplied)
        with limited_threads(inputs.num_threads):
            volumes = writer.write(inputs.mask_only, inputs.tissue5_probseg)

        images = {ending: str(path) for ending, path in writer.images.items()}
        record = _describe(result, source, volumes, supplied)
        outputs = {name: images[ending] for name, ending in ENDINGS.items() if ending in images}
        if 'tissues' in outputs:
            self._results['probabilities'] = [images[ending] for ending in MAP_ENDINGS.values()]
        if JACOBIAN in images:
            outputs['jacobian'] = images[JACOBIAN]
        if inputs.for_registration:
            from bids_unet.spaces._anatomy import Anatomy

            outputs['anatomy'] = str(Anatomy.of(result).save(folder / 'anatomy.npz'))
            outputs['corrected'] = str(save_image(result.bias_corrected, folder / 'corrected.nii'))
        self._results.update(
            outputs,
            brain=images[BRAIN],
            volumes=str(folder / f'{prefix}_{VOLUMES}.tsv'),
            uncertainty=str(save_image(result.uncertainty, folder / 'uncertainty.nii.gz')),
            verdict=result.verdict,
            warnings=record.warnings,
            orientation=result.orientation,
            voxel_size=list(result.voxel_size),
            files=[str(path) for path in writer.files],
            record=str(record.save(folder / 'record.json')),
        )
        return runtime


def _describe(
    result: 'Segmentation', source: Path, volumes: list['Volume'], supplied: SuppliedMask | None
) -> ScanRecord:
    parts, spec = result._parts, result._parts.spec
    written, mask = {volume.segmentation for volume in volumes}, result.mask
    facts = {
        'Species': spec.species.capitalize(),
        'Voxels': ' x '.join(map(str, mask.shape)),
        'Voxel size': as_text(result.voxel_size),
        'Axes': result.orientation,
        'Model': f'{spec.name} ({result.model_checksum[:12]})',
    }
    if blend := parts.blend:
        facts['For low contrast'] = f'{blend.share:.0%} {blend.model.spec.name}'
    if parts.choice.mask_only:
        kind = 'this scan' if parts.why_no_tissues else f'{result.contrast} scans'
        facts['Tissues'] = f'none for {"infants" if parts.is_infant else kind}'
    methods = describe_segmentation(
        spec,
        result.model_checksum,
        [result.contrast],
        'tissues' not in written,
        'lesions' in written,
        parts.cavity.model.spec.name if parts.cavity.model else None,
        blend.model.spec.name if blend else None,
        result.has_supplied_mask,
    )
    return ScanRecord(
        source=source.name,
        species=spec.species,
        model=spec.name,
        mask_digest=digest_of_mask(np.asarray(mask.dataobj)),
        supplied_mask=supplied,
        model_folder='' if is_shipped(parts.choice.folder) else str(parts.choice.folder),
        verdict=result.verdict,
        mask_verdict=result.mask_verdict,
        tissue_verdict=result.tissue_verdict,
        reasons=list(result.reasons),
        quality={name: round(value, 4) for name, value in result.quality.items()},
        facts=facts,
        warnings=list(result.warnings),
        corrections=[*result.assumptions, *result.corrections],
        omissions=list(result.omissions),
        volumes=list(volumes),
        methods=[methods],
    )
