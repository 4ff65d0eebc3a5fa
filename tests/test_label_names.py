"""What the names of a template's labels are taken to mean, and where they are looked for."""

from pathlib import Path

import nibabel as nb
import numpy as np
import pytest

from bids_unet import BidsUnetError
from bids_unet.cli._participant import make_parser
from bids_unet.cli._template_options import with_labels_closed
from bids_unet.models._catalogue import find_model, read_spec
from bids_unet.models._labels import FIVE_TISSUES
from bids_unet.training.inspection._labels import kind_of
from bids_unet.training.inspection._names import given_names, names_in_files, table_beside
from bids_unet.training.inspection._vocabulary import meaning_of, primate_structures, resolve
from bids_unet.training.recipe._resolve import recipe_named
from bids_unet.utils._label_tables import read_label_names

FAST = {1: 'CSF', 2: 'GM', 3: 'WM'}


def held_by(names, structures=None):
    meanings = {code: meaning_of(name) for code, name in names.items()}
    return resolve(meanings, structures or primate_structures())


@pytest.mark.parametrize(
    ('name', 'structure', 'side'),
    [
        ('Left-Cerebral-White-Matter', 'white_matter', -1),
        ('ctx-rh-paracentral', 'cortex', 1),
        ('wm-lh-insula', 'white_matter', -1),
        ('Left-Inf-Lat-Vent', 'inferior_lateral_ventricle', -1),
        ('Right-VentralDC', 'brainstem', 1),
        ('CaudateNucleus_R', 'caudate', 1),
        ('red_nucleus (R)', 'brainstem', 0),
        ('Hippocampus (left)', 'hippocampus', -1),
        ('fimbria of the hippocampus', 'white_matter', 0),
        ('Parahippocampal', 'cortex', 0),
        ('Paraventricular hypothalamic nucleus', 'brainstem', 0),
        ('Inferior colliculus, external cortex', 'brainstem', 0),
        ('Nucleus raphe pallidus', 'brainstem', 0),
        ('Superior parietal lobule', 'cortex', 0),
        ('Vermal lobules I-V', 'cerebellar_cortex', 0),
        ('Dentate nucleus', 'cerebellar_white_matter', 0),
        ('Frontal eye field', 'cortex', 0),
    ],
)
def test_a_region_is_known_by_its_words(name, structure, side):
    assert (held_by({1: name})[1], meaning_of(name).side) == ([structure], side)


def test_a_rodent_has_one_striatum_and_one_fluid():
    rodent = read_spec(find_model('rat')).structures
    held = held_by({1: 'Caudate', 2: 'Putamen', 3: '4th ventricle', 4: 'Skull'}, rodent)
    assert held == {1: ['caudoputamen'], 2: ['caudoputamen'], 3: ['csf'], 4: []}


def test_a_tissue_leaves_out_what_other_labels_name():
    assert {'cortex', 'cerebellar_cortex', 'thalamus'} < set(held_by(FAST)[2])
    ants = held_by(FAST | {4: 'deep gray matter', 5: 'brain stem', 6: 'cerebellum'})
    assert ants[2] == ['cortex', 'hippocampus', 'amygdala']
    assert 'brainstem' not in ants[3]
    ours = held_by({label.code: label.name for label in FIVE_TISSUES})
    for code, _, tissue in FIVE_TISSUES:
        assert ours[code] == [n for n, s in primate_structures().items() if s.tissue == tissue]


@pytest.mark.parametrize(
    ('table', 'recipe', 'mapping'),
    [
        ('tpl-AllenCCFv3/tpl-AllenCCFv3_atlas-CCFv3_dseg.tsv', 'mouse', 'allen'),
        ('tpl-SIGMA/tpl-SIGMA_atlas-SIGMA_dseg.txt', 'rat', 'waxholm'),
        ('tpl-NMT2Sym/tpl-NMT2Sym_atlas-SARM_dseg.csv', 'macaque', 'sarm'),
    ],
)
def test_real_tables_agree_with_the_shipped_recipes(data, table, recipe, mapping):
    names, (shipped, _) = read_label_names(data / f'templateflow/{table}'), recipe_named(recipe)
    known = {code: name for code, name in names.items() if code and meaning_of(name).parts}
    assert len(known) > 0.9 * len(names)
    mapped = shipped.mappings[mapping]
    keys = {code: key for key, codes in mapped.labels.items() for code in codes}
    structures = shipped.structures

    def tissue(name):
        return structures[name].tissue if name in structures else 'air'

    agree = [
        tissue(keys.get(code, mapped.others)) in map(tissue, held or ['air'])
        for code, held in held_by(known, structures).items()
    ]
    assert np.mean(agree) > 0.9


@pytest.mark.parametrize(
    'values', [['1=CSF', '2=GM', '3=WM'], ['1=CSF,2=GM, 3=WM'], ['3:WM 2:GM 1:CSF']]
)
def test_pairs_as_people_type_them(values):
    assert given_names(values, FAST).by_code == FAST


@pytest.mark.parametrize(
    ('values', 'cause'),
    [
        (['1=CFS'], 'not a name that is known'),
        (['1=CSF', '1=GM'], 'twice'),
        (['CSF', 'GM'], 'Give pairs'),
        (['absent.tsv'], 'cannot be read'),
    ],
)
def test_bad_pairs_are_explained(values, cause):
    with pytest.raises(BidsUnetError, match=cause):
        given_names(values, FAST)


@pytest.mark.parametrize(
    ('name', 'text'),
    [
        ('cat_dseg.tsv', 'index\tname\n1\tCSF\n2\tGM\n3\tWM\n'),
        ('dseg.tsv', '\ufeffindex;name\r\n0;CSF\r\n1;GM\r\n2;WM\r\n'),
        ('CatLUT.txt', '# colours\n0 Unknown 0 0 0 0\n1 CSF 1 2 3 0\n2 GM 4 5 6 0\n3 WM 7 8 9 0'),
        ('snap.label', ''.join(f'{c} 255 0 0 1 1 1 "{name}"\n' for c, name in FAST.items())),
        ('cat_dseg.niml.lt', '<VALUE_LABEL_DTABLE\n>\n "3" "WM"\n "1" "CSF"\n "2" "GM"\n</V>'),
    ],
)
def test_a_table_beside_the_labels_is_found(tmp_path, name, text):
    (tmp_path / name).write_text(text, 'utf-8')
    (tmp_path / 'README.txt').write_text('A cat.\n')
    names = table_beside(tmp_path / 'cat_dseg.nii.gz', tmp_path / 'cat_T1w.nii.gz', FAST)
    assert {code: names.by_code[code] for code in FAST} == FAST


@pytest.mark.parametrize(
    ('name', 'text'),
    [
        ('FreeSurferColorLUT.txt', ''.join(f'{code} Cortex 0 0 0 0\n' for code in range(99))),
        ('cat_atlas-Other_dseg.tsv', 'index\tname\n1\tCaudate\n2\tPutamen\n3\tPallidum\n'),
        ('cat_dseg.txt', ''.join(f'{code} 0 0 0 1 1 1 "Label {code}"\n' for code in FAST)),
    ],
)
def test_a_table_of_something_else_is_passed_over(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert table_beside(tmp_path / 'cat_dseg.nii.gz', tmp_path / 'cat_T1w.nii.gz', FAST) is None


@pytest.mark.parametrize(
    ('files', 'tissues'),
    [
        ('brain_wm brain_csf brain_gm', ['WM', 'CSF', 'GM']),
        ('tpl-A_label-GM_probseg tpl-A_label-WM_probseg', ['GM', 'WM']),
        ('catGreyMatter2mm catWhiteMatter2mm catCSF2mm', ['GM', 'WM', 'CSF']),
        ('cat_pve_0 cat_pve_1 cat_pve_2', None),
    ],
)
def test_maps_are_named_by_their_files(files, tissues):
    names = names_in_files([Path(f'{name}.nii.gz') for name in files.split()])
    assert (names and [meaning_of(name).parts[0] for name in names.by_code.values()]) == tissues


def test_a_4d_file_is_maps_or_the_levels_of_an_atlas(tmp_path):
    rng = np.random.default_rng(0)
    shares, fine = rng.dirichlet(np.ones(3), (16,) * 3), rng.integers(0, 60, (16,) * 3)
    for values, kind in (
        (shares, 'probabilities'),
        (np.rint(255 * shares), 'probabilities'),
        (np.eye(3)[fine % 3], 'probabilities'),
        (np.stack([fine // 20, fine // 4, fine], -1), 'codes'),
        (shares[..., 0], 'mask'),
    ):
        nb.save(nb.Nifti1Image(np.float32(values), np.eye(4)), tmp_path / 'labels.nii')
        assert kind_of([tmp_path / 'labels.nii']) == kind


def test_labels_may_come_before_the_folders():
    for line, count in (('--labels a b c participant', 1), ('b c participant --labels a d e', 3)):
        arguments = make_parser().parse_args(with_labels_closed(line.split()))
        assert (len(arguments.template_labels), arguments.bids_dir.name) == (count, 'b')
