"""`bids-unet segment` with many images."""

import errno
import gc
import json
import weakref

import nibabel as nb
import numpy as np
import pytest

from bids_unet import BidsUnetError
from bids_unet.cli._segment import make_parser
from bids_unet.cli._segment_batch import segment_each, that_take_lesions
from bids_unet.cli._segment_names import check_inputs_are_safe, check_names_differ
from bids_unet.models import _store
from helpers import errors_of, run_here, voxels


def test_mixed_contrasts_and_bad_files(labelled, tmp_path, capsys, monkeypatch):
    names = ('a_T1w.nii.gz', 'b_pet.nii.gz', 'c_mask.nii.gz', 'd.nii.gz', 'e.nii.gz')
    first, pet, mask, cut, last = sources = [tmp_path / name for name in names]
    head = (labelled / 'head_T1w.nii.gz').read_bytes()
    for path in sources:
        path.write_bytes(head[:20_000] if path == cut else head)
    loaded, load = [], _store.load_model
    monkeypatch.setattr(_store, 'load_model', lambda *a: loaded.append(a[0].name) or load(*a))
    _store._load_shipped.cache_clear()

    process = run_here(capsys, 'segment', *sources, '-o', out := tmp_path / 'out')
    assert process.returncode == 1
    assert sorted(loaded) == ['human-intracranial', 'human-t1w', 'human-t1w-clinical', 'human-t2w']
    assert [line.split(': ')[1] for line in errors_of(process)] == [str(mask), str(cut)]
    lines = process.stdout.splitlines()
    assert {f'[1/5] {first}', f'[5/5] {last}', f'Failed: {mask}', f'Failed: {cut}'} < set(lines)
    assert lines[-3].startswith('Scans: 3 written')
    assert process.stdout.count('T1w was assumed') == process.stdout.count('a mask only') == 1

    assert sorted(path.name for path in out.glob('b_*.nii.gz')) == [
        'b_pet_desc-brain_mask.nii.gz',
        'b_pet_desc-brain_pet.nii.gz',
    ]
    sidecar = json.loads((out / 'b_pet_desc-brain_mask.json').read_text())
    assert sidecar['Sources'] == [pet.as_uri()]
    for path in out.glob('a_*.nii.gz'):
        np.testing.assert_array_equal(voxels(path), voxels(out / path.name.replace('a_T1w', 'e')))
        with pytest.raises(BidsUnetError, match='is an input'):
            check_inputs_are_safe([first], [path], out)


@pytest.mark.parametrize(
    'names',
    [
        ('a/T1.nii', 'b/T1.nii'),
        ('T1.nii', 't1.mgz'),
        ('a.nii', 'a.nii'),
        ('a_desc-regions.nii', 'a.nii'),
        ('a.nii', 'a_space-MNI_res-2.nii'),
    ],
)
def test_images_whose_results_would_share_a_name_are_refused(tmp_path, capsys, names):
    process = run_here(capsys, 'segment', *(tmp_path / n for n in names), '-o', tmp_path / 'out')
    assert (process.returncode, process.stdout) == (1, '')
    assert 'same names' in process.stderr or 'twice' in process.stderr
    assert not list(tmp_path.iterdir())


def test_names_that_only_start_alike_are_taken(tmp_path):
    names = ('a', 'a_T2w', 'a_desc-preproc_T1w', 'a_space-MNI_T1w', 'ab_desc-brain_T1w')
    sources = [tmp_path / f'{name}.nii.gz' for name in names]
    check_names_differ(sources, tmp_path)
    check_inputs_are_safe(sources, sources, tmp_path)


@pytest.mark.parametrize('is_linked', [False, True])
def test_an_input_is_never_overwritten(brain, tmp_path, capsys, is_linked):
    scan, other = tmp_path / 'a.nii', tmp_path / 'a_desc-brain_T1w.nii.gz'
    for path in (scan, other):
        nb.save(nb.Nifti1Image(brain.dataobj[:9], brain.affine), path)
    if is_linked:
        (tmp_path / 'b.nii.gz').symlink_to(other)
        other = tmp_path / 'b.nii.gz'
    for inputs in ((scan, other), (scan, '--inv2', other)):
        process = run_here(capsys, 'segment', *inputs, '-o', tmp_path)
        assert (process.returncode, process.stdout) == (1, '')
        assert f'{other}: is an input' in process.stderr


@pytest.mark.parametrize(
    'option', ['-o a.nii', '-m m.nii', '-d d.nii', '-b 2', '-f 1', '--no-csf', '--inv2 i.nii']
)
def test_an_option_for_one_image_says_so(tmp_path, capsys, option):
    with pytest.raises(SystemExit, match='2'):
        run_here(capsys, 'segment', 'a.nii', 'b.nii', '-o', tmp_path, *option.split())
    message = capsys.readouterr().err.splitlines()[-1]
    assert option.split()[0] in message
    assert 'for one image only' in message


@pytest.mark.parametrize(
    'option',
    [
        *('--species axolotl', '--model nonesuch', '--device abacus', '--age -1'),
        *('--orientation RRR', '--contrast mask', '--lesion-mask', '--output-spaces anat'),
    ],
)
def test_a_bad_option_fails_once(tmp_path, capsys, option):
    sources = ('a_T2w.nii', 'b_pet.nii')
    process = run_here(capsys, 'segment', *sources, '-o', tmp_path / 'out', *option.split())
    assert (process.returncode, process.stdout, len(errors_of(process))) == (1, '', 1)
    assert not list(tmp_path.iterdir())


def test_lesions_are_outlined_in_the_contrasts_that_allow_it():
    arguments = make_parser().parse_args(['a_T1w.nii', 'a_FLAIR.nii', 'a_mask.nii', 'b.nii'])
    found = that_take_lesions(arguments, arguments.images)
    assert {path.name for path in found} == {'a_T1w.nii', 'b.nii'}


def test_only_a_full_disk_stops_the_others(tmp_path, capsys):
    outcomes = [ZeroDivisionError(), MemoryError(), 'review', OSError(errno.ENOSPC, 'Full'), 'pass']

    def segment(source):
        if isinstance(outcome := outcomes[int(source.name)], Exception):
            raise outcome
        return outcome

    assert segment_each([tmp_path / str(n) for n in range(5)], segment, tmp_path) == 1
    out, err = capsys.readouterr()
    assert 'Scans: 1 written, 1 flagged, 3 failed, 1 not run' in out
    assert f'Flagged (review): {tmp_path / "2"}' in out
    assert f'error: {tmp_path / "1"}: Out of memory' in err


def test_nothing_of_one_image_is_left_when_the_next_starts(tmp_path):
    arrays, alive = [], []

    def segment(_):
        alive.extend(array() is not None for array in arrays)
        cycle = [np.zeros(1)]
        cycle.append(cycle)
        arrays.append(weakref.ref(cycle[0]))
        return 'fail'

    gc.disable()  # as the command does
    try:
        assert segment_each([tmp_path / 'a', tmp_path / 'b'], segment, tmp_path) == 0
    finally:
        gc.enable()
    assert alive == [False]
