"""The training loop: choosing the best weights, stopping early, and sharing the work."""

import os
import socket
import subprocess
import sys

import pytest
import safetensors.torch
import torch

from bids_unet.cli._main import main
from bids_unet.models._catalogue import WEIGHTS_FILE, read_spec
from bids_unet.training.engine._checkpoint import read_progress
from bids_unet.training.engine._loop import VALIDATION, StepSettings, fit
from helpers import ROOT

_SHARED = """
extends = ["{tiny}", "resunet-small"]
label_maps = []
locator = {{ steps = 1, window = 16 }}
segmenter = {{ steps = 2, window = 16 }}

[method]
steps = 3
checks = 1
batch = 1
rounds = [{{ accumulate = 4, learning_rate = 0.01 }}]
network = {{ spacing = 8.0, window = [16, 16, 16], widths = [4, 8] }}
"""


class Climb:
    """Its one weight rises by 1 a step, and validates best at 4."""

    seed, steps, checks, patience = [0], 16, 16, 3

    def __init__(self):
        self.network = torch.nn.ParameterList([torch.zeros(())])

    def make_optimisers(self):
        return [torch.optim.SGD(self.network.parameters(), lr=2)]

    def schedule(self, share_done):
        return StepSettings(1, batches=2)

    def training_step(self, rng):
        return -self.network[0] / 2, {}

    def validate(self):
        return {VALIDATION: abs(self.network[0].item() - 4)}


@pytest.mark.parametrize('stop_at', [None, 2, 5, 7])
def test_patience_ends_training_and_the_best_weights_are_kept(tmp_path, stop_at):
    def train(stop_at):
        def interrupt(share, remark):
            if progress.step == stop_at:
                raise KeyboardInterrupt

        task, progress = Climb(), read_progress(tmp_path / 'checkpoint', '')
        fit(task, progress, tmp_path / 'checkpoint', float('inf'), interrupt)
        return task.network[0].item(), progress.best_step, progress.step

    if stop_at:
        with pytest.raises(KeyboardInterrupt):
            train(stop_at)
    assert train(None) == (4, 4, 7)


def test_two_processes_train_what_one_does(tiny_recipe, tmp_path):
    (tmp_path / 'shared.toml').write_text(_SHARED.format(tiny=tiny_recipe.as_posix()))
    command = ['train', f'--recipe={tmp_path / "shared.toml"}', f'--data-dir={tiny_recipe.parent}']
    command += ['--skip-check']
    with socket.create_server(('127.0.0.1', 0)) as free:
        port = free.getsockname()[1]
    torchrun = [sys.executable, '-m', 'torch.distributed.run', '--nproc-per-node=2']
    loopback = ['--master-addr=127.0.0.1', '--local-addr=127.0.0.1', f'--master-port={port}']
    process = subprocess.run(
        [*torchrun, *loopback, '-m', 'bids_unet', *command, '--device=cpu', '-o', tmp_path / 'two'],
        env=os.environ | {'PYTHONPATH': str(ROOT), 'GLOO_SOCKET_IFNAME': socket.if_indextoname(1)},
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert process.returncode == 0, process.stderr
    assert process.stdout.count('Model: ') == 1
    assert main([*command, '--device=cpu', '-o', str(tmp_path / 'one')]) == 0
    assert read_spec(tmp_path / 'two').method.training.steps == 3

    one, two = (safetensors.torch.load_file(tmp_path / n / WEIGHTS_FILE) for n in ('one', 'two'))
    # The method's four batches are shared out. The segmenter has one, so each process adds its own.
    for name in ('method.classifier.weight', 'method.encoders.0.layers.0.weight'):
        torch.testing.assert_close(one[name], two[name], rtol=0, atol=5e-4)
    assert not torch.equal(one['segmenter.classifier.weight'], two['segmenter.classifier.weight'])
