"""The Boutiques descriptor is current, is valid, and makes commands that the parser takes."""

import json
import runpy
import shlex
from pathlib import Path

import boutiques

from bids_unet.cli._participant import make_parser
from helpers import ROOT

DESCRIPTOR = ROOT / 'workflows/boutiques/bids-unet.json'


def test_the_descriptor_is_current_and_valid():
    script = runpy.run_path(str(DESCRIPTOR.with_name('describe.py')))
    is_current = json.loads(DESCRIPTOR.read_text()) == script['describe_app']()
    assert is_current, 'Run python workflows/boutiques/describe.py.'
    boutiques.bosh(['validate', str(DESCRIPTOR)])  # raises if it is not


def test_boutiques_makes_a_command_that_means_the_same():
    invocation = {
        'bids_dir': '/my data',
        'output_dir': '/out',
        'analysis_level': 'participant',
        'participant_label': ['01', '02'],
        'species': 'mus musculus',
        'mask_only': True,
        'nprocs': 2,
        'mem_gb': '8',
    }
    run = boutiques.bosh(['exec', 'simulate', str(DESCRIPTOR), '-i', json.dumps(invocation)])
    program, *words = shlex.split(run.shell_command)
    parsed = vars(make_parser().parse_args(words))
    assert program == 'bids-unet'
    assert {name: parsed[name] for name in invocation} == invocation | {
        'bids_dir': Path('/my data'),
        'output_dir': Path('/out'),
        'participant_label': ['sub-01', 'sub-02'],
        'mem_gb': 8,
    }
