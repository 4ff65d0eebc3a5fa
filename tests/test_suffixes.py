"""What a file's name says of its contrast, and what is said when it does not."""

from pathlib import Path

import pytest
from bidsschematools.schema import load_schema

from bids_unet import BidsUnetError
from bids_unet.models._select import choose_model_for_file


def choice_for(name, species=None, contrast=None, model=None):
    return choose_model_for_file(name and Path(name), species, contrast, model)


def test_every_suffix_of_a_scan_in_the_bids_schema_is_known():
    rules = load_schema().rules.files.raw
    suffixes = {
        suffix
        for datatype in ('anat', 'func', 'dwi', 'fmap', 'perf', 'pet')
        for rule in rules[datatype].values()
        for suffix in rule.suffixes
        if '.nii.gz' in rule.extensions and suffix != 'defacemask'
    }
    choices = {suffix: choice_for(f'sub-1_{suffix}.nii.gz') for suffix in suffixes}
    renamed = {s: choice.contrast for s, choice in choices.items() if choice.contrast != s}
    assert renamed == {'PD': 'PDw', 'T2star': 'T2starw'}
    with_tissues = {suffix for suffix, choice in choices.items() if not choice.mask_only}
    assert with_tissues == {'T1w', 'UNIT1', 'T2w', 'FLAIR'}


@pytest.mark.parametrize(
    ('name', 'contrast'),
    [('head_CT.nii.gz', 'CT'), ('ct.mgz', 'CT'), ('amyloid_PET.nii', 'pet'), ('a_asl.nii', 'asl')],
)
def test_a_plain_name_gives_a_mask_alone_and_says_so(name, contrast):
    choice = choice_for(name)
    assert (choice.contrast, choice.mask_only, choice.warnings) == (contrast, True, ())
    assert f'{contrast} scans get a mask only' in choice.assumptions[0]


@pytest.mark.parametrize('name', [None, 'scan.nii', 'carpet.nii', 'pet_01.nii', 'brainmask.mgz'])
def test_an_assumed_contrast_is_named(name):
    assert choice_for(name).assumptions[0].startswith('T1w was assumed')
    assert choice_for(name, model='human-t2w').assumptions[0].startswith('T2w was assumed')
    assert choice_for(name, contrast='T1w').assumptions == ()


def test_a_named_contrast_with_tissues_needs_no_note():
    assert (
        choice_for('anna_t1.nii').assumptions == choice_for('a_bold.nii', 'rat').assumptions == ()
    )


@pytest.mark.parametrize('suffix', ['mask', 'Mask', 'dseg', 'probseg', 'defacemask'])
def test_what_is_no_scan_is_refused_unless_its_contrast_is_given(suffix):
    with pytest.raises(BidsUnetError, match=rf'a_{suffix}.nii: is named as .* give its contrast'):
        choice_for(f'a_{suffix}.nii')
    assert choice_for(f'a_{suffix}.nii', contrast='flair').contrast == 'FLAIR'
    with pytest.raises(BidsUnetError, match='is not a contrast'):
        choice_for('a.nii', contrast=suffix)
