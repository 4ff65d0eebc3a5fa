"""The options of fMRIPrep and sMRIPrep, so that a command written for them runs here."""

from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from typing import Any

from bids_unet._errors import BidsUnetError
from bids_unet.cli._options import add_option

# They steer steps that we do not have. By how many values each takes.
_WITHOUT_EFFECT: dict[int | str, str] = {
    0: """notrack low-mem anat-only sloppy longitudinal resource-monitor clean-workdir track-carbon
        md-only-boilerplate skull-strip-fixed-seed fs-no-reconall fs-no-resume submm-recon
        no-submm-recon msm no-msm force-bbr force-no-bbr force-syn fmap-bspline fmap-no-demean
        medial-surface-nan project-goodvoxels me-output-echos return-all-components use-aroma
        error-on-aroma-warnings track-sessions no-track-sessions fast-track""",
    1: """fs-license-file fs-subjects-dir bids-database-dir random-seed run-uuid country-code level
        skull-strip-t1w skull-strip-mode bold2anat-init bold2anat-dof bold2t1w-init bold2t1w-dof
        slice-time-ref dummy-scans fallback-total-readout-time me-t2s-fit-method
        fd-spike-threshold dvars-spike-threshold aggregate-session-reports
        aroma-melodic-dimensionality subject-anatomical-reference skull-strip-template
        output-layout echo-idx task-id""",
    '?': 'cifti-output use-syn-sdc',
    '+': 'force debug ignore',
}
# To ignore these would give the user something else than was asked for.
_REFUSED = {
    '--derivatives': 'no other derivatives are read. To write ours for it, give --smriprep-dir',
    '--config-file': 'give the settings as options',
    '--boilerplate-only': 'every run writes its text to OUTPUT_DIR/logs/CITATION.md',
}
_ALIASES = {'--task-id': ['-t'], '--derivatives': ['-d'], '--boilerplate-only': ['--boilerplate']}
_HUMAN_TEMPLATES = ('OASIS30ANTs', 'NKI', 'MNI152')
_IGNORABLE_SUFFIXES = {'t2w': 'T2w', 'flair': 'FLAIR'}


class _Note(Action):
    def __call__(self, _: ArgumentParser, arguments: Namespace, values: Any, *__: Any) -> None:
        name = next(name for name in self.option_strings if name.startswith('--'))
        given = [values] if isinstance(values, str) else values or []
        arguments.pasted = arguments.pasted | {name: [*arguments.pasted.get(name, ()), *given]}


def add_fmriprep_flags(parser: ArgumentParser) -> None:
    counts = {f'--{name}': n for n, names in _WITHOUT_EFFECT.items() for name in names.split()}
    for name, count in (counts | dict.fromkeys(_REFUSED, '*')).items():
        settings: dict[str, Any] = {
            'action': _Note,
            'nargs': count,
            'dest': 'pasted',
            'default': {},
        }
        add_option(parser, name, *_ALIASES.get(name, ()), help=SUPPRESS, **settings)


def apply_fmriprep_flags(arguments: Namespace) -> None:
    """Honour those that have a meaning here, refuse those that mislead, and name the others."""
    pasted = dict(arguments.pasted)
    for name, values in pasted.items():
        if remedy := _REFUSED.get(name) or _objection(name, values, arguments):
            given = ' '.join([name, *values])
            raise BidsUnetError(f'{given} is for fMRIPrep. Leave it out: {remedy}.')
    if arguments.smriprep_dir and 'sessionwise' in pasted.get('--subject-anatomical-reference', ()):
        arguments.smriprep_sessionwise = True
        del pasted['--subject-anatomical-reference']
    if ignored_suffixes(arguments):
        del pasted['--ignore']
    if pasted:
        print(f'note: These options of fMRIPrep have no effect here: {", ".join(pasted)}')


def ignored_suffixes(arguments: Namespace) -> list[str]:
    words = [word.lower() for word in arguments.pasted.get('--ignore', ())]
    return [suffix for word, suffix in _IGNORABLE_SUFFIXES.items() if word in words]


def _objection(name: str, values: list[str], arguments: Namespace) -> str | None:
    if name == '--skull-strip-template' and not values[-1].startswith(_HUMAN_TEMPLATES):
        is_chosen = arguments.species or arguments.model or arguments.template
        return None if is_chosen else 'say what was scanned with --species, or give --model'
    if name == '--output-layout' and values[-1] != 'bids':
        return 'the results go straight into OUTPUT_DIR'
    is_functional = {'bold', 'boldref', 'sbref'} & {word.lower() for word in arguments.contrast}
    if name in ('--task-id', '--echo-idx') and is_functional:
        return 'select tasks and echoes with --bids-filter-file'
    return None
