"""The arguments of the BIDS-App."""

import math
from argparse import ArgumentParser, Namespace, RawDescriptionHelpFormatter

from bids_unet._version import __version__
from bids_unet.cli import _group
from bids_unet.cli import _options as options
from bids_unet.cli._fmriprep_flags import add_fmriprep_flags, apply_fmriprep_flags
from bids_unet.cli._options import absolute_path, add_option
from bids_unet.cli._spaces import add_space_options
from bids_unet.cli._template_options import TEMPLATE_HELP, add_template_options

_OTHER_COMMANDS = """\
other commands, each with its own --help:
  bids-unet segment IMAGE -o DIR   segment one file, without BIDS
  bids-unet sections ... -o DIR    outline the regions in 2D brain sections
  bids-unet train ... -o DIR       train a model
  bids-unet evaluate ... -o DIR    score any tools' derivatives against a reference
  bids-unet compare ... -o DIR     make a page on which raters rank tools, blind
  bids-unet tally DIR              count their votes
  bids-unet models                 list the shipped models
  bids-unet demo DIR               run everything on a bundled image"""


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(
        'bids-unet',
        usage='%(prog)s BIDS_DIR OUTPUT_DIR {participant,group} [options]',
        description='Brain masks, tissue labels and probability maps for a BIDS dataset.',
        epilog=_OTHER_COMMANDS,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument('bids_dir', metavar='BIDS_DIR', type=absolute_path, help='the dataset')
    parser.add_argument(
        'output_dir', metavar='OUTPUT_DIR', type=absolute_path, help='for derivatives and reports'
    )
    parser.add_argument(
        'analysis_level',
        choices=['participant', 'group'],
        help='participant segments the scans; group then gathers, checks and rates the results',
    )
    parser.add_argument('--version', action='version', version=f'%(prog)s {__version__}')
    _add_selection_options(parser)
    options.add_segmentation_options(parser)
    parser.add_argument_group('corrected masks').add_argument(
        '--corrections',
        type=absolute_path,
        metavar='DIR',
        help="brain masks to use in place of the model's, with the names and sub-* folders of the "
        'outputs; all other results then follow them',
    )
    add_space_options(parser, is_bids=True)
    options.add_channel_option(parser.add_argument_group('sections, in micr folders'))
    _add_training_options(parser)
    _add_resource_options(parser)
    _add_workflow_options(parser)
    _add_smriprep_options(parser)
    _group.add_group_options(parser)
    add_fmriprep_flags(parser)
    parser.set_defaults(actions=parser._actions)  # to write the options out again
    return parser


def _add_selection_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('selecting scans')
    options.add_label_option(group, '--participant-label', 'sub-', 'only these subjects')
    options.add_label_option(group, '--session-label', 'ses-', 'only these sessions')
    group.add_argument(
        '--contrast',
        nargs='+',
        action='extend',
        default=[],
        metavar='SUFFIX',
        help='only these, which may be bold, sbref, dwi, epi or a qMRI suffix too (default: the '
        'anatomical ones, and microscopy)',
    )
    add_option(
        group,
        '--bids-filter-file',
        type=absolute_path,
        metavar='FILE',
        help="PyBIDS filters, in fMRIPrep's JSON format",
    )
    add_option(
        group,
        *('--skip-bids-validation', '--skip-bids-validator'),
        action='store_true',
        help="do not check the dataset's description and the scans' names",
    )


def _add_training_options(parser: ArgumentParser) -> None:
    group = add_template_options(parser)
    group.add_argument(
        '--template', metavar='TPL', help=f'first train a model on this: {TEMPLATE_HELP}'
    )
    add_option(
        group,
        *('--minutes', '--train-minutes'),
        type=options.positive_float,
        default=math.inf,
        help='fit that training into this time',
    )
    add_option(
        group,
        '--model-cache',
        type=absolute_path,
        metavar='DIR',
        help='where that model is kept and looked for (default: OUTPUT_DIR/models)',
    )


def _add_resource_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('resources')
    add_option(
        group,
        *('--nprocs', '--n-cpus', '--ncpus', '--nthreads'),
        type=options.positive_int,
        metavar='N',
        help='cores to use in all (default: all that are available)',
    )
    options.add_compute_options(group, 'cores for each scan (default: an equal share, up to 8)')
    for names, kind, unit in (
        (('--mem', '--mem-mb'), options.megabytes, 'MB'),
        (('--mem-gb',), options.gigabytes, 'GB'),
    ):
        text = f'memory to use in all: in {unit}, or with a unit, as in 8G'
        add_option(group, *names, dest='mem_gb', type=kind, metavar='SIZE', help=text)
    add_option(
        group,
        *('--use-plugin', '--nipype-plugin-file'),
        type=absolute_path,
        metavar='FILE',
        help='a Nipype plugin, in YAML',
    )


def _add_smriprep_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group(
        'sMRIPrep and fMRIPrep',
        'Their own options are accepted, where it is harmless to ignore them.',
    )
    add_option(
        group,
        '--smriprep-dir',
        type=absolute_path,
        metavar='DIR',
        help="also write each subject's best T1w here, in the form that their --derivatives take",
    )
    add_option(
        group,
        '--smriprep-sessionwise',
        action='store_true',
        help='write one for each session, for their --subject-anatomical-reference sessionwise',
    )


def _add_workflow_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group('running')
    add_option(
        group,
        *('-w', '--work-dir'),
        type=absolute_path,
        metavar='DIR',
        help='keep intermediate files here (default: a temporary folder)',
    )
    for option, text in (
        ('--write-graph', 'write the Nipype graph to OUTPUT_DIR/logs'),
        ('--reports-only', 'only rebuild the reports of an earlier run'),
        ('--stop-on-first-crash', 'start no further scan once one has failed'),
    ):
        add_option(group, option, action='store_true', help=text)
    group.add_argument(
        '-v', '--verbose', action='count', default=0, help="show Nipype's log; twice for more"
    )


def run(arguments: Namespace) -> int:
    apply_fmriprep_flags(arguments)
    if arguments.analysis_level == 'group':
        return _group.run(arguments)
    from bids_unet.cli import _participant_run as _app

    return _app.rebuild_reports(arguments) if arguments.reports_only else _app.run_app(arguments)
