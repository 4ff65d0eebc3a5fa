"""Write bids-unet.json, the Boutiques descriptor of the BIDS-App, from its argument parser."""

import argparse
import json
from pathlib import Path

from bids_unet import __version__
from bids_unet.cli import _options as options
from bids_unet.cli._participant import make_parser

DESCRIPTOR = Path(__file__).with_name('bids-unet.json')
# A Boutiques File must exist before the run, so the folders that a run makes are Strings.
_MADE_BY_THE_RUN = ('output_dir', 'work_dir', 'smriprep_dir', 'model_cache')
_NUMBERS = {
    options.positive_int: {'integer': True, 'minimum': 1},
    options.positive_float: {'minimum': 0, 'exclusive-minimum': True},
    options.finite_float: {},
}


def describe_app():
    parser = make_parser()
    inputs = [
        _describe_input(action)
        for action in sorted(parser._actions, key=lambda action: bool(action.option_strings))
        if action.help != argparse.SUPPRESS and action.dest not in ('help', 'version')
    ]
    return {
        'name': parser.prog,
        'description': parser.description,
        'author': 'The bids-unet developers',
        'tool-version': __version__,
        'schema-version': '0.5',
        'command-line': ' '.join([parser.prog, *(entry['value-key'] for entry in inputs)]),
        'inputs': inputs,
        'output-files': [
            {
                'id': 'derivatives',
                'name': 'derivatives',
                'description': 'The BIDS derivatives and the reports.',
                'path-template': '[OUTPUT_DIR]',
                'optional': False,
            }
        ],
        'error-codes': [
            {'code': 1, 'description': 'Something failed. All other scans were still written.'},
            {'code': 2, 'description': 'The command line is wrong.'},
        ],
        'tags': {'domain': ['neuroinformatics', 'mri'], 'application-type': 'bids'},
    }


def _describe_input(action):
    flag = next((name for name in action.option_strings if name.startswith('--')), None)
    name = flag.removeprefix('--').replace('-', '_') if flag else action.dest
    entry = {
        'id': name,
        'name': name.replace('_', ' '),
        'description': action.help,
        'value-key': f'[{name.upper()}]',
        'optional': not action.required,
        **_type_of(action),
    }
    if flag:
        entry['command-line-flag'] = flag
    if action.nargs in ('+', '*'):
        entry['list'] = True
    if action.choices:
        entry['value-choices'] = list(action.choices)
    return entry


def _type_of(action):
    if action.nargs == 0:
        return {'type': 'Flag'}
    if action.type in _NUMBERS:
        return {'type': 'Number', **_NUMBERS[action.type]}
    is_input_file = action.type is options.absolute_path and action.dest not in _MADE_BY_THE_RUN
    return {'type': 'File' if is_input_file else 'String'}


if __name__ == '__main__':
    DESCRIPTOR.write_text(json.dumps(describe_app(), indent=2) + '\n')
