"""The interfaces that find a template, segment it, and register a scan to it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    Directory,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)

from bids_unet._qc_metrics import SPACE_METRICS
from bids_unet._quality import FAIL
from bids_unet.image._io import load_image
from bids_unet.image._orientation import linear_of
from bids_unet.reports._boilerplate import describe_registration
from bids_unet.reports._legends import PARCELS, SPACE, SPACE_JACOBIAN
from bids_unet.reports._record import ScanRecord, read_record
from bids_unet.spaces._request import SpaceRequest
from bids_unet.spaces._space import Space, find_space
from bids_unet.utils._threads import limited_threads

if TYPE_CHECKING:
    from bids_unet.spaces._registration import Registration


class _QueryInputs(BaseInterfaceInputSpec):
    request = traits.Instance(SpaceRequest, mandatory=True)
    model = Directory(exists=True, mandatory=True, desc="that of the template's scans")
    download = traits.Bool(False, usedefault=True, desc='fetch missing template files')


class _QueryOutputs(TraitedSpec):
    space = traits.Instance(Space)


class QuerySpace(SimpleInterface):
    """Find a template's image, grids and atlases in TemplateFlow."""

    input_spec = _QueryInputs
    output_spec = _QueryOutputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        inputs = self.inputs
        self._results['space'] = find_space(inputs.request, Path(inputs.model), inputs.download)
        return runtime


class _TemplateInputs(BaseInterfaceInputSpec):
    space = traits.Instance(Space, mandatory=True)
    num_threads = traits.Int(1, usedefault=True, nohash=True)


class _TemplateOutputs(TraitedSpec):
    anatomy = File(exists=True)


class SegmentTemplate(SimpleInterface):
    """Segment a template, unless the cache has it."""

    input_spec = _TemplateInputs
    output_spec = _TemplateOutputs
    _always_run = True

    def _run_interface(self, runtime: Any) -> Any:
        from bids_unet.spaces._cache import segmented_template

        with limited_threads(self.inputs.num_threads):
            anatomy = segmented_template(self.inputs.space)
        # In the work folder, as a cluster's other machines may not see the cache.
        self._results['anatomy'] = str(anatomy.save(Path(runtime.cwd, 'template.npz')))
        return runtime


class _RegisterInputs(_TemplateInputs):
    template = File(exists=True, mandatory=True, desc='its anatomy')
    anatomy = File(exists=True, mandatory=True, desc="the scan's")
    corrected = File(exists=True, mandatory=True, desc='the scan without its bias field')
    mask = File(exists=True, mandatory=True, desc='which lies beside the other derivatives')
    orientation = traits.Str(mandatory=True, desc='where each stored axis points')
    voxel_size = traits.List(traits.Float, mandatory=True)
    prefix = traits.Str(mandatory=True, desc="of the outputs' names")
    brain_stem = traits.Str(mandatory=True, desc='of the skull-stripped image')
    contrast = traits.Str(mandatory=True)
    derivatives = traits.List(File(exists=True), mandatory=True, desc='those so far')
    reportlets = traits.List(File(exists=True), mandatory=True, desc='the record comes last')


class _RegisterOutputs(TraitedSpec):
    derivatives = traits.List(File(exists=True))
    reportlets = traits.List(File(exists=True))


class Register(SimpleInterface):
    """Register one scan to one template, and add the results to its derivatives and its record."""

    input_spec = _RegisterInputs
    output_spec = _RegisterOutputs

    def _run_interface(self, runtime: Any) -> Any:
        from bids_unet.derivatives._spaces import SpaceWriter
        from bids_unet.image._scan import read_scan
        from bids_unet.reports._space_figures import draw_alignment, draw_jacobian, draw_parcels
        from bids_unet.spaces._anatomy import Anatomy
        from bids_unet.spaces._pictures import local_jacobian, side_by_side
        from bids_unet.spaces._registration import Registration

        inputs, folder, space = self.inputs, Path(runtime.cwd), self.inputs.space
        *earlier, draft = inputs.reportlets
        record, stem, kind = read_record(Path(draft)), folder / inputs.prefix, SPACE + space.title
        with limited_threads(inputs.num_threads):
            scan, template = (Anatomy.load(Path(one)) for one in (inputs.anatomy, inputs.template))
            registration = Registration(scan, template, space)
            names = inputs.prefix, inputs.contrast, inputs.brain_stem
            writer = SpaceWriter(registration, space, Path(inputs.mask).parent, folder, *names)
            atlases = writer.write(load_image(inputs.corrected))
            pair = side_by_side(registration)
            figures = {kind: draw_alignment(stem, kind, pair, space.title)}
            if (jacobian := local_jacobian(registration)) is not None:
                kind = SPACE_JACOBIAN + space.title
                figures[kind] = draw_jacobian(stem, kind, pair, jacobian)
            if atlases:
                mask = read_scan(load_image(inputs.mask))
                mask = mask.with_linear(linear_of(inputs.orientation, inputs.voxel_size))
            for atlas, parcels in atlases.items():
                kind, codes = PARCELS + atlas.title, mask.values_of(parcels.image)
                figures[kind] = draw_parcels(stem, kind, codes, mask.voxels > 0, mask.grid.spacing)
                record.volumes += parcels.volumes
                record.warnings += parcels.warnings
        _note(record, registration, space)
        record.add_figures(figures)
        saved = record.save(folder / Path(draft).name)
        self._results['derivatives'] = [*inputs.derivatives, *map(str, writer.files)]
        self._results['reportlets'] = [
            *earlier,
            *(str(f.path) for f in figures.values()),
            str(saved),
        ]
        return runtime


def _note(record: ScanRecord, registration: 'Registration', space: Space) -> None:
    """Add it to the record. A poor one calls for a review, but never fails a mask."""
    if registration.reasons and record.verdict == 'pass':
        record.verdict = 'review'
    record.reasons += registration.reasons
    record.warnings = list(dict.fromkeys([*record.warnings, *registration.warnings]))
    concern = min(registration.quality['concern'], FAIL - 0.01)
    if registration.reasons:
        record.quality['concern'] = round(max(record.quality['concern'], concern), 4)
    for name, metric in SPACE_METRICS.items():
        if name in registration.quality and metric.limits:
            # Of several templates, the worst counts.
            values = (
                registration.quality[name],
                record.quality.get(name, registration.quality[name]),
            )
            record.quality[name] = round(max(values, key=metric.limits.weigh), 4)
    record.facts[f'Transform to {space.title}'] = registration.kind
    atlases = [atlas.title for atlas in space.atlases]
    description = space.template.description()
    record.methods.append(
        describe_registration(space.title, description, registration.kind, atlases)
    )
