"""With niworkflows and nirodents themselves."""

import ast
import inspect
from importlib.util import find_spec
from pathlib import Path

import nibabel as nb
import numpy as np
import pytest
from nipype import Function, Node, Workflow

from bids_unet.workflows import init_brain_extraction_wf, init_rodent_brain_extraction_wf
from helpers import dice, real_scan, voxels


def run_inside_another(inner, in_files, fields, folder):
    """What a node after `inner` receives."""
    inner.inputs.inputnode.in_files = in_files
    names = ', '.join(fields)
    sink = Node(Function(fields, ['got'], f'def keep({names}): return [{names}]'), 'sink')
    outer = Workflow('outer', base_dir=str(folder))
    outer.config['execution'].update(crashdump_dir=str(folder), crashfile_format='txt')
    outer.connect([(inner, sink, [(f'outputnode.{field}', field) for field in fields])])
    return next(node for node in outer.run().nodes if node.name == 'sink').result.outputs.got


def test_the_stand_ins_take_the_same_arguments():
    """Read from the source, as nirodents cannot be imported beside a recent setuptools."""
    for ours, package, file in (
        (init_brain_extraction_wf, 'niworkflows', 'anat/ants.py'),
        (init_rodent_brain_extraction_wf, 'nirodents', 'workflows/brainextraction.py'),
    ):
        module = ast.parse((Path(find_spec(package).origin).parent / file).read_text())
        (theirs,) = (
            node.args for node in module.body if getattr(node, 'name', '') == ours.__name__
        )
        own = list(inspect.signature(ours).parameters.values())[: len(theirs.args)]
        assert [parameter.name for parameter in own] == [argument.arg for argument in theirs.args]
        assert [parameter.default for parameter in own] == [*map(ast.literal_eval, theirs.defaults)]
    assert 'macaque' in init_brain_extraction_wf(in_template='NMT31Sym').visit_desc()
    assert 'mouse' in init_rodent_brain_extraction_wf(template_id='MouseIn').visit_desc()


def test_in_place_of_niworkflows(brain, labelled, tmp_path):
    values, paths = voxels(brain), [str(tmp_path / name) for name in ('a.nii', 'b.nii')]
    for axis, path in enumerate(paths):
        ramp = np.linspace(-0.3, 0.3, values.shape[axis]).reshape([-1] + [1] * (2 - axis))
        nb.save(nb.Nifti1Image(np.float32(values * np.exp(ramp)), brain.affine), path)
    fields = ['out_file', 'out_mask', 'bias_corrected', 'bias_image', 'out_segm', 'out_tpms']
    got = run_inside_another(init_brain_extraction_wf(omp_nthreads=1), paths, fields, tmp_path)
    stripped, mask, corrected, fields, labels, maps = (
        [voxels(Path(path)) for path in np.atleast_1d(paths)] for paths in got
    )
    means = [values[labels[0] == code].mean() for code in (1, 2, 3)]
    assert means == sorted(means), 'CSF, GM and WM, as they brighten in T1w'
    np.testing.assert_array_equal(labels[0], (np.argmax(maps, 0) + 1) * mask[0])
    white = voxels(labelled / 'tissues.nii.gz') == 2
    for number, path in enumerate(paths):
        biased = voxels(Path(path))
        np.testing.assert_allclose(corrected[number] * fields[number], biased, rtol=1e-4)
        np.testing.assert_array_equal(stripped[number], corrected[number] * mask[0])
        before, after = (
            np.log(one[white] / values[white]).std() for one in (biased, corrected[number])
        )
        assert after < before / 2


def test_in_place_of_nirodents(data, tmp_path):
    inner = init_rodent_brain_extraction_wf(
        mri_scheme='T2starw', omp_nthreads=1, output_dir=tmp_path / 'out'
    )
    source, fields = real_scan(data, 'rat-epi', 'epi04'), ['out_corrected', 'out_brain', 'out_mask']
    got = run_inside_another(inner, [str(source)], fields, tmp_path)
    corrected, stripped, mask = (voxels(Path(path)) for path in got)
    reference = data / 'bids/rat-epi/derivatives/reference/sub-epi04/anat'
    assert dice(mask, voxels(reference / 'sub-epi04_desc-brain_mask.nii.gz')) > 0.93
    np.testing.assert_array_equal(stripped, corrected * mask)
    before, after = (v[mask > 0].std() / v[mask > 0].mean() for v in (voxels(source), corrected))
    assert after < 0.8 * before
    assert len(list((tmp_path / 'out').iterdir())) == 3


def test_a_failed_mask_stops_the_graph_around_it(brain, tmp_path):
    nb.save(nb.Nifti1Image(voxels(brain), np.diag([2.8, 2.8, 2.8, 1])), tmp_path / 'a.nii')
    inner = init_brain_extraction_wf(omp_nthreads=1)
    with pytest.raises(RuntimeError, match='its mask failed the checks'):
        run_inside_another(inner, str(tmp_path / 'a.nii'), ['out_mask'], tmp_path)
