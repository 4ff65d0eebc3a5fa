"""The group level, and the files of ratings."""

import json
import re
import shutil

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_unet.cli._main import main
from bids_unet.group._ratings import _quartiles
from bids_unet.ratings._files import GRADES
from bids_unet.ratings._panel import fleiss_kappa
from bids_unet.ratings._votes import Key, Rankings, count_votes
from bids_unet.reports._record import SuppliedMask, read_record
from helpers import ROOT, table
from studies import FORMULA, MARKUP, write_study


@pytest.fixture
def study(tmp_path):
    dataset, out = write_study(tmp_path)
    (out / 'ratings').mkdir()

    def group(*options):
        return main([str(dataset), str(out), 'group', *map(str, options)])

    group.dataset, group.out = dataset, out
    group.ratings = lambda: {r['scan']: r['rating'] for r in table(out / 'group.tsv')}
    return group


def export(rater, *ratings):
    return json.dumps({'format_version': 1, 'rater': rater, 'ratings': ratings}, indent=1)


def test_the_table_has_every_scan_and_a_dictionary(study, capsys):
    (study.dataset / 'sub-11').mkdir()
    assert study() == 0
    rows = table(study.out / 'group.tsv')
    assert list(rows[0]) == list(json.loads((study.out / 'group.json').read_text()))
    assert [row['verdict'] for row in rows if row['verdict'] != 'pass'] == [
        'review',
        'fail',
        'error',
    ]
    assert [row['scan'] for row in rows if row['outlier_in'] != 'n/a'] == ['sub-05']
    assert (rows[0]['mask_brain_mm3'], rows[9]['mask_brain_mm3']) == ('1310000', 'n/a')
    assert rows[2]['reasons'] == f"'{FORMULA}{MARKUP}"
    assert 'No results for 1 subject: sub-11' in capsys.readouterr().err
    for page in study.out.glob('*.html'):
        assert '<img src=x' not in page.read_text()


@pytest.mark.parametrize(
    ('name', 'text', 'encoding'),
    [
        ('a.json', export(' A ', {'Scan ': ' SUB-01', 'GRADE': ' Fair '}), 'utf-8-sig'),
        ('a.JSON', export('A', {'scan': 'sub-01', 'grade': 'fair', 'time': 'n/a'}), 'utf-16'),
        ('A/x.json', '{"subject": "sub-01_T1w.nii.gz", "rating": "2.6"}', 'utf-8'),
        ('a.tsv', '\nScan \tGrade\n\nsub-01\t FAIR\nsub-02\tn/a\n\t\n', 'utf-16'),
    ],
)
def test_ratings_as_people_save_them(study, name, text, encoding):
    path = study.out / 'ratings' / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding, newline='\r\n')
    assert study() == 0
    assert {k: v for k, v in study.ratings().items() if v != 'n/a'} == {'sub-01': 'fair'}


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('{', 'is not valid JSON'),
        ('{"a": 1}', 'holds neither'),
        (export('B', {'scan': 'sub-01', 'grade': 'great'}), 'the rating of sub-01 is not valid'),
        ('{"subject": "sub-01", "rating": "7"}', "the rating '7' is not a number from 1 to 4"),
        ('{"format_version": 2, "ratings": []}', 'was written by a newer release'),
    ],
)
def test_a_bad_file_is_named_and_the_others_count(study, capsys, text, cause):
    (study.out / 'ratings/a.json').write_text(export('A', {'scan': 'sub-01', 'grade': 'good'}))
    (study.out / 'ratings/b.json').write_text(text)
    assert study() == 1
    assert f'b.json: {cause}' in capsys.readouterr().err
    assert study.ratings()['sub-01'] == 'good'


def test_the_latest_rating_of_todays_mask_counts(study, capsys):
    def rating(scan, grade, year, mask=''):
        return {'scan': scan, 'grade': grade, 'time': f'{year}-01-01T00:00:00Z', 'mask': mask}

    (study.out / 'ratings/1.json').write_text(
        export('A', rating('sub-01', 'bad', 2026), rating('sub-02', 'good', 2026, 'f' * 16))
    )
    (study.out / 'ratings/2.json').write_text(export('a', rating('sub-01', 'good', 2025)))
    assert study() == 0
    assert (study.ratings()['sub-01'], study.ratings()['sub-02']) == ('bad', 'n/a')
    assert 'A rated another mask of sub-02' in capsys.readouterr().err


def test_a_supplied_mask_is_named_and_takes_no_rating_of_another(study, capsys):
    for subject in ('sub-01', 'sub-02'):
        record = read_record(path := study.out / f'{subject}/figures/{subject}_report.json')
        mask = f'/edits/{subject}/anat/{subject}_desc-brain_mask.nii'
        record.supplied_mask = SuppliedMask(path=mask, sha256='0')
        record.save(path)
    rows = f'scan\tgrade\tmask\nsub-01\tbad\t\nsub-02\tgood\t{2:016x}\nsub-03\tpoor\t\n'
    (study.out / 'ratings/A.tsv').write_text(rows)
    assert study() == 0
    assert [(row['mask_source'], row['rating']) for row in table(study.out / 'group.tsv')[:3]] == [
        ('supplied', 'n/a'),
        ('supplied', 'good'),
        ('model', 'poor'),
    ]
    assert 'A rated sub-01 without naming a mask' in capsys.readouterr().err
    page = (study.out / 'group.html').read_text()
    assert '2 were supplied' in page
    assert '--corrections /edits --participant-label sub-03' in page


def test_only_figures_that_vary_are_plotted(study):
    assert study() == 0
    page = (study.out / 'group.html').read_text()
    assert re.findall('<figcaption><strong>(.*?)<', page) == ['Brain', 'Concern']
    assert 'do not vary: fit to the atlas (0.98).' in page


def test_one_scan_is_singular(study):
    (study.out / 'ratings/a.json').write_text(export('A', {'scan': 'sub-01', 'grade': 'good'}))
    assert study('--participant-label', '01') == 0
    page = (study.out / 'group.html').read_text()
    assert 'Of 1 scan with a final grade, 1 was good or fair' in page
    assert not re.search(r'\b1 (scans|(brain )?masks|were)', page)


def test_ratings_are_split_by_any_column(study, capsys):
    ratings = [{'scan': f'sub-0{n}', 'grade': 'good' if n > 1 else 'poor'} for n in range(1, 10)]
    (study.out / 'ratings/a.json').write_text(export('A', *ratings))
    assert study('--group-by', 'SITE', 'colour') == 1
    assert 'has no column colour' in capsys.readouterr().err
    sites = json.loads((study.out / 'group_agreement.json').read_text())['by']['site']
    assert {site: one['success_rate'] for site, one in sites.items()} == {
        MARKUP: 0.75,
        'Oslo': 5 / 6,
    }
    assert len(set(_quartiles({str(age): str(age) for age in range(40)}).values())) == 4


def test_a_damaged_record_and_one_of_format_1(study, capsys):
    (study.out / 'sub-02/figures/sub-02_report.json').write_text('[')
    shutil.copy(
        ROOT / 'tests/formats/record-1.json', study.out / 'sub-01/figures/sub-01_report.json'
    )
    assert study() == 1
    assert 'sub-02_report.json: is damaged' in capsys.readouterr().err
    old, *others = table(study.out / 'group.tsv')
    assert (old['verdict'], old['mask_brain_mm3'], len(others)) == ('unchecked', '1234567', 8)


def test_fleiss_kappa_by_hand():
    grades = [['good'] * 3, ['good', 'good', 'bad'], ['bad'] * 3]
    assert fleiss_kappa(grades) == pytest.approx((7 / 9 - 41 / 81) / (1 - 41 / 81))
    assert fleiss_kappa([[grade] * 2 for grade in GRADES]) == 1


_RANKS = st.lists(st.sampled_from([1, 2, 3, None]), min_size=3, max_size=3).filter(any)


@given(st.lists(st.lists(_RANKS, min_size=1, max_size=2), min_size=1, max_size=5))
def test_each_rater_has_one_vote_on_each_pair(raters):
    key = Key(comparison='c', tools=[*'xyz'], scans=['1', '2'], orders=[[*'xyz'], [*'zxy']])
    files = [
        Rankings(
            comparison='c',
            rater=str(rater),
            rankings=[{'item': item, 'ranks': ranks} for item, ranks in enumerate(own, 1)],
        )
        for rater, own in enumerate(raters)
    ]
    tally = count_votes(files + files, key)
    for one, other in tally.votes:
        assert tally.votes[one, other] + tally.votes[other, one] == pytest.approx(len(raters))
    assert sum(tally.first_places.values()) == pytest.approx(len(raters))
