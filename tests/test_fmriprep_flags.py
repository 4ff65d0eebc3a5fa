"""A command that was written for fMRIPrep or sMRIPrep."""

import pytest

from bids_unet.cli._fmriprep_flags import apply_fmriprep_flags
from bids_unet.cli._participant import make_parser
from helpers import errors_of, run_here, write_dataset

PASTED = """--notrack --low-mem --anat-only --skip_bids_validator --fs-license-file /no/license.txt
--fs-no-reconall --use-syn-sdc --cifti-output 91k --ignore slicetiming fieldmaps -t rest --ncpus 3
--random-seed 1 --skull-strip-template OASIS30ANTs --output-layout bids --participant-label 01"""


def test_harmless_flags_are_accepted_and_named(capsys):
    arguments = make_parser().parse_args(['bids', 'out', 'participant', *PASTED.split()])
    apply_fmriprep_flags(arguments)
    assert (arguments.skip_bids_validation, arguments.nprocs) == (True, 3)
    assert arguments.participant_label == ['sub-01']
    (note,) = capsys.readouterr().out.splitlines()
    assert 'no effect here: --notrack, --low-mem, --anat-only, --fs-license-file' in note


@pytest.mark.parametrize(
    ('options', 'remedy'),
    [
        ('--derivatives anat=x', '--smriprep-dir'),
        ('--config-file a.toml', 'as options'),
        ('--boilerplate_only', 'CITATION.md'),
        ('--skull-strip-template Fischer344', '--species'),
        ('--output-layout legacy', 'OUTPUT_DIR'),
        ('--task-id rest --contrast bold', '--bids-filter-file'),
    ],
)
def test_a_flag_that_would_mislead_is_refused(capsys, tmp_path, options, remedy):
    process = run_here(capsys, tmp_path, tmp_path / 'out', 'participant', *options.split())
    (message,) = errors_of(process)
    assert (process.returncode, remedy in message) == (1, True)


def test_ignored_contrasts_are_left_out(capsys, tmp_path):
    names = [f'sub-1/anat/sub-1_{suffix}.nii' for suffix in ('T1w', 'T2w', 'FLAIR')]
    dataset = write_dataset(tmp_path / 'bids', names)
    process = run_here(capsys, dataset, tmp_path / 'out', 'participant', '--ignore', 't2w', 'flair')
    assert ['sub-1_T1w.nii' in message for message in errors_of(process)] == [True]
