"""What is done for speed alone changes no result."""

import subprocess
import sys
import threading

import nibabel as nb
import numpy as np
import pytest
import torch

import bids_unet
from bids_unet.derivatives._mri import DerivativeWriter
from bids_unet.image._io import load_derivative
from bids_unet.models._catalogue import find_model
from bids_unet.models._store import load_model
from bids_unet.utils._threads import limited_threads, map_in_threads
from helpers import ROOT, voxels


def test_threads_work_side_by_side_and_each_alone():
    both = threading.Barrier(2, timeout=60)

    def work(item):
        both.wait()
        return item, torch.get_num_threads()

    with limited_threads(2):
        assert map_in_threads(work, 'abcd') == [(letter, 1) for letter in 'abcd']
        with pytest.raises(ZeroDivisionError):
            map_in_threads(lambda number: 1 / number, [1, 0, 2])
        assert torch.get_num_threads() == 2


def test_two_threads_write_what_one_does(brain, tmp_path):
    writers = []
    for count in (1, 2):
        with limited_threads(count):
            writer = DerivativeWriter(bids_unet.segment(brain), tmp_path / str(count), 'a', '')
            writer.write(mask_only=False, tissue5_probseg=True)
        assert sorted(writer.files) == sorted(writer.folder.iterdir())
        writers.append(writer)
    one, two = (writer.images for writer in writers)
    assert list(one) == list(two)
    for name, path in one.items():
        # Sums in another order may tip a tie.
        assert np.mean(np.abs(voxels(path) - 1.0 * voxels(two[name])) > 0.01) < 1e-4


@pytest.mark.parametrize('stage', ['locator', 'segmenter'])
def test_a_network_predicts_as_it_trains_and_keeps_its_channels_last(stage):
    network, rng = load_model(find_model('mouse')).networks[stage], torch.manual_seed(0)
    image = torch.rand(1, 1, 32, 32, 48, generator=rng)
    prior = torch.rand(1, network.classifier.out_features, 16, 16, 24, generator=rng)
    prior = prior if stage == 'segmenter' else None
    points = 31 * torch.rand(1, 99, 3, generator=rng), torch.rand(1, 99, generator=rng)
    expected = network.classify(network.encode(image, prior), *points).detach()
    with torch.inference_mode():
        encoding = network.encode(image, prior)
        np.testing.assert_allclose(network.classify(encoding, *points), expected, atol=1e-3)
    # Otherwise reading them at points is ten times slower.
    assert encoding.features.stride(1) == 1 or not torch.backends.mkldnn.is_available()


@pytest.mark.parametrize('stored', [np.float32, np.int16])
def test_a_derivative_is_read_as_nibabel_reads_it(stored, tmp_path):
    values = np.random.default_rng(0).random((3, 4, 5), np.float32)
    nb.save(nb.Nifti1Image(values, np.diag([1, -2, 3, 1]), dtype=stored), tmp_path / 'a.nii.gz')
    ours, theirs = (load(tmp_path / 'a.nii.gz') for load in (load_derivative, nb.load))
    np.testing.assert_array_equal(ours.dataobj, theirs.dataobj)
    np.testing.assert_array_equal(ours.affine, theirs.affine)
    (tmp_path / 'a.nii.gz').write_bytes((tmp_path / 'a.nii.gz').read_bytes()[:-9])
    with pytest.raises(bids_unet.BidsUnetError, match='truncated'):
        load_derivative(tmp_path / 'a.nii.gz')


def test_a_deferred_module_runs_once_it_is_used(tmp_path):
    (tmp_path / 'slow.py').write_text("print('ran')\nanswer = 42\n")
    script = (
        'import sys; from bids_unet.utils._imports import defer_imports\n'
        "sys.path.append(sys.argv[1]); defer_imports(['slow'])\n"
        "import slow; import slow; print('imported')\n"
        "from slow import answer; print(answer, slow.answer, hasattr(slow, 'other'))"
    )
    printed = subprocess.check_output([sys.executable, '-c', script, tmp_path], cwd=ROOT, text=True)
    assert printed.split() == ['imported', 'ran', '42', '42', 'False']


def test_training_still_works_with_imports_deferred():
    script = (
        'import sys; from bids_unet.utils._imports import UNUSED, defer_imports\n'
        'defer_imports(UNUSED); import torch\n'
        "print('torch._decomp' in sys.modules); weight = torch.ones(1, requires_grad=True)\n"
        'weight.backward(); torch.optim.SGD([weight], 0.25).step(); print(weight.item())'
    )
    printed = subprocess.check_output([sys.executable, '-c', script], cwd=ROOT, text=True)
    assert printed.split() == ['False', '0.75']
