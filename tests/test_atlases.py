"""Finding templates and atlases, reading their tables, and fitting parcels to tissues."""

import shutil
from concurrent.futures import ThreadPoolExecutor

import nibabel as nb
import numpy as np
import pytest

from bids_unet import BidsUnetError
from bids_unet.models._select import choose_model
from bids_unet.spaces import _cache, _space
from bids_unet.spaces._atlases import AtlasFiles, _find_table, find_atlas, list_atlases, read_atlas
from bids_unet.spaces._parcels import parcellate
from bids_unet.spaces._request import request_spaces
from bids_unet.templates._archive import public_files
from bids_unet.templates._template import Template
from bids_unet.utils._label_tables import read_label_names
from demo_template import TEMPLATE
from helpers import voxels


def space_of(text, species='human', atlases=()):
    (request,) = request_spaces([text], atlases, [species])[species]
    return _space.find_space(request, choose_model(species, None, None).folder, False)


@pytest.fixture
def public(tmp_path, monkeypatch):
    """Adds a template of the public archive, whose images are placeholders, to an empty home."""
    monkeypatch.setenv('TEMPLATEFLOW_HOME', str(tmp_path))

    def add(template):
        for name, content in public_files(template).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content)
        return Template(template)

    return add


@pytest.fixture
def home(demo_home, monkeypatch):
    monkeypatch.setenv('TEMPLATEFLOW_HOME', str(demo_home))
    return demo_home


@pytest.mark.parametrize(
    ('text', 'encoding'),
    [
        ('index\tname\n1\tLeft A b\n2\tRight A b\n', 'utf-8'),
        ('Index;Name;color\r\n1,0;Left A b;#fff\r\n;;\r\n2;"Right A b";#000\r\n', 'utf-16'),
        ('label,name,hemi\n1,A b,L\n2.0,A b,rh\n', 'utf-8-sig'),
        ('Mindboggle ID,Label Name,RH Label,LH Labels\n2002,A b,2,1\n', 'utf-8'),
        ('# IDX LABEL\n 1 255 0 0  1 1 0  "Left A b"\n2 0 0 9 0.5 1 1 "Right A b"\n', 'utf-8'),
        ('#No. Name R G B A\n1  Left A b  70 130 180 0\n\n2  Right A b  0 0 0 0\n', 'utf-8'),
        (' 1 Left A b\n 2 Right A b', 'utf-8'),
        ('Level 1,Level 2\n1: Left A b,2: Right A b\n', 'utf-8'),
    ],
)
def test_each_kind_of_table_gives_the_same_names(tmp_path, text, encoding):
    (path := tmp_path / 'table.txt').write_bytes(text.encode(encoding))
    assert read_label_names(path) == {1: 'Left A b', 2: 'Right A b'}


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('', 'names no parcels'),
        ('colour\tname\nred\tA\n', 'names no parcels'),
        ('index\tname\n1\tA\n1\tB\n', 'both'),
        ('index\tname\n1\tA\n2.5\tB\n', 'whole number'),
        ('1 A\nB\n', "the line 'B'"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, cause):
    (path := tmp_path / 'table.tsv').write_text(text)
    with pytest.raises(BidsUnetError, match=f'table.tsv: .*{cause}'):
        read_label_names(path)


@pytest.mark.parametrize(
    ('template', 'atlas', 'code', 'name'),
    [
        (TEMPLATE, 'CerebrA', 81, 'Left Caudal Anterior Cingulate'),
        ('NMT2Sym', 'SARM', 7, 'dorsal_endopiriform_claustrum (DEn)'),
        ('NMT2Sym', 'SARM:desc-level1', 1, 'telencephalon (tel)'),
        ('SIGMA', 'SIGMA', 3, 'Subthalamic nucleus'),
        ('AllenCCFv3', 'CCFv3', 9, 'Frontal pole, layer 2/3'),
    ],
)
def test_every_parcel_of_a_real_atlas_has_a_name(data, monkeypatch, template, atlas, code, name):
    monkeypatch.setenv('TEMPLATEFLOW_HOME', str((data / f'templateflow/tpl-{template}').parent))
    found = read_atlas(find_atlas(Template(template), atlas, False))
    assert (found.names[code], found.unnamed) == (name, 0)
    assert len(set(found.names.values())) == len(found.names)


@pytest.mark.parametrize(
    ('text', 'species', 'image'),
    [
        ('MNI152NLin2009cAsym', 'human', 'res-01_T1w'),
        ('MNI152NLin6Asym:res-2', 'human', 'res-01_T1w'),
        ('MNIPediatricAsym:cohort-2', 'human', 'cohort-2_res-1_T1w'),
        ('NMT31Sym', 'macaque', 'res-1_T1w'),
        ('Fischer344', 'rat', 'T2w'),
        ('WHS', 'rat', 'res-2_T2star'),
        ('RESILIENT:cohort-3', 'rat', 'cohort-3_T1w'),
        ('MouseIn', 'mouse', 'res-1_UNIT1'),
    ],
)
def test_a_public_template_is_found_and_never_fetched_unasked(public, text, species, image):
    name = public(text.partition(':')[0]).name
    with pytest.raises(BidsUnetError, match=f'tpl-{name}_{image}.nii.gz: .*--download-templates'):
        space_of(text, species)


@pytest.mark.parametrize(
    ('template', 'key', 'code', 'name'),
    [
        (TEMPLATE, ('CerebrA', ''), 81, 'Left Caudal Anterior Cingulate'),
        ('MNI152NLin2009cAsym', ('Schaefer2018', '100Parcels7Networks'), 1, '7Networks_LH_Vis_1'),
        ('MNI152NLin2009cAsym', ('MASSP20', ''), 2, 'right-caudate'),
        ('MNI152NLin6Asym', ('HOCPA', 'th25'), 48, 'Occipital Pole'),
        ('NMT31Sym', ('SARM', 'level2'), 2, 'lateral_and_ventral_pallium'),
        ('NMT31Sym', ('D99', ''), 2, '8Bm'),
        ('Fischer344', ('v4', ''), 96, 'Right Cortex'),
        ('Fischer344', ('v4', ''), 4, 'Third Ventricle'),
        ('VALiDATe29', ('VALiDATe', ''), 1, 'l_prefrontal_cortex'),
        ('SUIT', ('Buckner2011', '7n'), 1, 'Network1'),
    ],
)
def test_a_public_atlas_has_its_table(public, template, key, code, name):
    assert key in list_atlases(found := public(template))
    assert read_label_names(_find_table(found, *key))[code] == name


def test_the_table_of_every_public_atlas_can_be_read(public):
    names = (TEMPLATE, 'MNI152NLin2009cAsym', 'MNI152NLin6Asym', 'NMT31Sym', 'NKI', 'OASIS30ANTs')
    templates = [public(name) for name in (*names, 'dhcpVol', 'SUIT')]
    tables = {_find_table(one, *key) for one in templates for key in list_atlases(one)} - {None}
    assert len(tables) > 30
    assert all(len(read_label_names(table)) > 1 for table in tables)


def test_odd_atlases(tmp_path):
    def read(values, table=None):
        nb.save(nb.Nifti1Image(np.float32(values).reshape(1, 1, -1), None), tmp_path / 'a.nii')
        (path := tmp_path / 'a.tsv').write_text(f'index\tname\n{table}')
        return read_atlas(AtlasFiles('A', '', tmp_path / 'a.nii', table and path))

    assert read([0, 1, 2], '0\tPole\n1\tInsula').names == {1: 'Pole', 2: 'Insula'}, 'as in FSL'
    assert read([0, 1, 2], '0\tBackground\n1\tInsula')[2:] == ({1: 'Insula', 2: 'Parcel 2'}, 1)
    assert read([1, 2], '1\tLayer 2/3\n2\tlayer 2-3').names == {1: 'Layer 2/3 1', 2: 'layer 2-3 2'}
    assert AtlasFiles('tissues', '', tmp_path, None).title == 'tissues atlas'
    assert read([np.nan, 7])[2:] == ({7: 'Parcel 7'}, 1)
    for values, cause in (([0, 0.4], 'not codes'), ([-1, 2], 'not codes'), ([0, 0], 'no parcels')):
        with pytest.raises(BidsUnetError, match=cause):
            read(values)


@pytest.mark.parametrize(
    ('text', 'atlases', 'cause'),
    [
        ('Unheard', [], f'has no tpl-Unheard.* are: Aged, {TEMPLATE}, Rat'),
        ('Rat', [], f'Rattus norvegicus, and the scans are of Homo sapiens.* are: {TEMPLATE}'),
        ('Aged', [], 'several cohorts'),
        (f'{TEMPLATE}:res-3', [], f'no res-3. Give one of {TEMPLATE}:res-1, {TEMPLATE}:res-2'),
        (TEMPLATE, ['AAL'], f'AAL: is not an atlas.* {TEMPLATE} has Quarters'),
        (TEMPLATE, ['Quarters:desc-fine'], 'Give one of Quarters'),
        (TEMPLATE, ['Quarters:desc-level2'], 'has no level 2'),
        ('anat', ['Quarters'], 'needs its template'),
    ],
)
def test_a_wrong_request_says_what_there_is(home, text, atlases, cause):
    with pytest.raises(BidsUnetError, match=cause):
        space_of(text, atlases=atlases)


def test_each_species_takes_its_own_template(home):
    both = request_spaces([TEMPLATE, 'Rat', f'{TEMPLATE}:res-2'], ['Quarters'], ['rat', 'human'])
    (rat,), (human,) = both.values()
    assert (rat.template.name, rat.atlases) == ('Rat', ())
    assert (human.resolutions, human.atlases) == (('', '2'), ('Quarters',))
    assert request_spaces([TEMPLATE, 'Rat'], ['Quarters'], ['rat'], ['human']) == {'rat': (rat,)}
    with pytest.raises(BidsUnetError, match=r'None of the templates is for the rat.* are: Rat'):
        request_spaces([TEMPLATE], [], ['rat', 'human'])
    with pytest.raises(BidsUnetError, match='which species'):
        request_spaces(['Aged:cohort-1'], [], ['rat', 'human'])


def test_a_template_is_segmented_once(home, tmp_path, monkeypatch):
    space, calls = space_of(TEMPLATE), []
    anatomy = _cache.segmented_template(space)
    monkeypatch.setattr(_cache, '_segment', lambda space: calls.append(space) or anatomy)
    monkeypatch.setenv('BIDS_UNET_CACHE', str(tmp_path / 'cache'))
    with ThreadPoolExecutor(4) as pool:
        for one in pool.map(_cache.segmented_template, [space] * 4):
            np.testing.assert_array_equal(one.maps, anatomy.maps)
    assert len(calls) == 1

    path = _cache.cache_path(space)
    path.write_bytes(path.read_bytes()[:9999])
    assert _cache.segmented_template(space).has_tissues
    shutil.rmtree(tmp_path / 'cache')
    (tmp_path / 'cache').write_text('No folder can be made here.')
    assert _cache.segmented_template(space).has_tissues
    assert len(calls) == 3
    monkeypatch.setattr(_cache, 'checksum', lambda folder: 'of other weights')
    assert _cache.cache_path(space) != path


def test_parcels_follow_the_tissues_and_do_not_spread(home):
    anatomy = _cache.segmented_template(space := space_of(TEMPLATE, atlases=['Quarters']))
    atlas = nb.load(space.atlases[0].image)
    codes, grid, is_cortex = voxels(atlas), anatomy.world_grid_of(atlas), anatomy.tissues == 2

    def missed(points):
        return points + np.float32([0, 3, 2])

    parcels = parcellate(anatomy, anatomy, codes, grid, missed)
    assert np.mean(parcels[is_cortex] > 0) > 0.995
    assert not parcels[~is_cortex].any()
    assert np.mean(np.isin(parcels[is_cortex & anatomy.on_right], (300, 70000))) > 0.99

    quarter = parcellate(anatomy, anatomy, codes * (codes == 5), grid, missed)
    assert np.sum(quarter == 5) == pytest.approx(np.sum(parcels == 5), rel=0.05)
    nucleus = np.zeros_like(codes)
    nucleus[35:39, 60:64, 50:54] = 9  # in the white matter
    assert np.sum(parcellate(anatomy, anatomy, nucleus, grid, missed) == 9) == pytest.approx(
        64, abs=20
    )
