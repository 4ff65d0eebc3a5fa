"""Species and ages, as people write them into participants.tsv."""

import json
from dataclasses import replace

import pytest

from bids_unet import BidsUnetError
from bids_unet.dataset._participants_tsv import read_columns, read_species
from bids_unet.dataset._plan import ScanOptions, Selection, plan_run
from bids_unet.dataset._resume import with_fingerprints
from bids_unet.models._species import binomial
from helpers import write_dataset

HUMAN, MOUSE, RAT = 'homo sapiens', 'mus musculus', 'rattus norvegicus'


def plan_with(root, text, labels=('01', '02'), encoding='utf-8', **selection):
    write_dataset(root, [f'sub-{label}/anat/sub-{label}_T2w.nii' for label in labels])
    (root / 'participants.tsv').write_bytes(text.encode(encoding))
    return plan_run(root, Selection(**selection))


def species_of(plan):
    return {job.scan.subject[4:]: job.species for job in plan.jobs}


@pytest.mark.parametrize(
    ('species', 'names'),
    [
        (RAT, ['Wistar rat', 'Sprague Dawley', 'Sprague-Dawley rats', 'Rat (Long-Evans)']),
        (RAT, ['R. norvegicus', 'Fischer 344', 'NCBITaxon:10116', 'Rattus_norvegicus']),
        (MOUSE, ['mice', 'M. musculus', 'M.musculus', 'Mouse (Mus musculus)', 'C57BL/6J mouse']),
        (MOUSE, ['NCBITaxon:10090', 'NCBI:txid10090', '10090', 'Mus musculus domesticus']),
        (MOUSE, ['http://purl.obolibrary.org/obo/NCBITaxon_10090', '5xFAD transgenic mice']),
        (HUMAN, ['Homo sapiens sapiens', 'H. sapiens', 'Humans', 'Human (Homo sapiens)']),
        ('macaca mulatta', ['M. mulatta', 'Rhesus macaques', 'Macaca fascicularis']),
        ('canis familiaris', ['Dog', 'Beagle dogs', 'Canis lupus familiaris', 'NCBITaxon:9615']),
        ('sus scrofa', ['pigs', 'Göttingen minipig', 'Sus scrofa domesticus']),
        ('callithrix jacchus', ['Common marmoset', 'C. jacchus']),
    ],
)
def test_species_as_people_write_them(species, names):
    assert {name: binomial(name) for name in names} == dict.fromkeys(names, species)


def test_a_name_that_only_holds_a_known_word_is_another_species():
    names = ['mouse lemur', 'naked mole-rat', 'non-human primate', 'pygmy marmoset', 'deer mouse']
    names += ['pan paniscus', 'rat (mus musculus)', 'ncbitaxon:9940', 'monkey', 'm. murinus']
    names += ['guinea pig', 'prairie dog']
    assert list(map(binomial, names)) == names


@pytest.mark.parametrize(
    'text',
    [
        'participant_id species\nsub-01 Mus musculus\nsub-02 rat\n',
        'participant_id    species    site\nsub-01    Mus musculus    New York\nsub-02  rat  Oslo',
        'participant_id age species sex\nsub-01 3 Mus musculus F\nsub-02 4 Wistar rat M\n',
        'participant_id\tspecies\nsub-01 Mus musculus\nsub-02\trat\n',
        'participant_id\tage\tspecies\nsub-01\t3    mouse\nsub-02\t4\trat\n',
        'participant_id\tspecies\t\n1\tmouse\tan unnamed column\n2.0\trat\n',
        'participant_id\tspecies\nSUB_001\tmouse\nsub02\trat\n',
        'participant_id,species\nsub-01,"Mouse, C57BL/6"\nsub-02, "rat"\n',
        'sep=;\nparticipant_id;weight, g;species\r\n01;20,5;mouse\r\n02;300;rat\r\n;;\r\n',
        '"participant_id" "species"\n"sub-01" "Mus musculus"\n"sub-02" "rat"\n',
        'Participant_ID\t Species \r\n\r\nsub-01 \tMus Musculus\r\n02\trat\r\n\t\r\n',
    ],
)
def test_a_stated_species_is_never_dropped(tmp_path, text):
    plan = plan_with(tmp_path, text)
    assert species_of(plan) == {'01': MOUSE, '02': RAT}
    assert plan.failures == plan.warnings == []
    assert read_species(tmp_path / 'participants.tsv') == {'sub-01': MOUSE, 'sub-02': RAT}


@pytest.mark.parametrize('encoding', ['utf-8-sig', 'utf-16', 'utf-32', 'cp1252'])
def test_encodings(tmp_path, encoding):
    text = 'participant_id\tsite\tspecies\nsub-01\tZürich\trat\n'
    assert species_of(plan_with(tmp_path, text, ['01'], encoding)) == {'01': RAT}
    assert read_columns(tmp_path / 'participants.tsv')['site'] == {'sub-01': 'Zürich'}


@pytest.mark.parametrize('row', ['', 'sub-02\tn/a'])
def test_a_subject_without_a_species_is_not_taken_for_a_human_among_animals(tmp_path, row):
    head = f'participant_id\tspecies\n{row}\n'
    plan = plan_with(tmp_path, head + 'sub-01\trat\nsub-03\trat')
    assert species_of(plan) == {'01': RAT, '02': RAT}
    assert ['no species for sub-02' in text for text in plan.warnings] == [True]

    for others in ('sub-01\trat\nsub-03\thuman', 'sub-01\trat'):
        plan = plan_with(tmp_path, head + others)
        assert species_of(plan) == {'01': RAT}
        assert ['no species for sub-02' in one.message for one in plan.failures] == [True]

    plan = plan_with(tmp_path, head + 'sub-01\thuman')
    assert (species_of(plan), plan.warnings) == ({'01': HUMAN, '02': None}, [])


def test_a_species_that_slipped_into_another_column_fails_its_subject(tmp_path):
    plan = plan_with(tmp_path, 'participant_id age species\n01 30 human\n02    rat')
    assert species_of(plan) == {'01': HUMAN}
    assert ['lacks a cell' in failure.message for failure in plan.failures] == [True]


def test_a_row_goes_to_the_subject_of_its_very_name(tmp_path):
    plan = plan_with(
        tmp_path, 'participant_id\tspecies\n1\trat\n2\tmouse', ['1', '01', '02', '002']
    )
    assert species_of(plan) == {'1': RAT}
    assert len(plan.failures) == 3


@pytest.mark.parametrize(
    ('rows', 'cause'),
    [
        ('02\tOvis aries', 'ovis aries'),
        ('02\trat\n02\tmouse', 'two values of species'),
        ('02\t3\tF\trat', 'more cells'),
    ],
)
def test_a_faulty_row_fails_only_its_subject(tmp_path, rows, cause):
    plan = plan_with(tmp_path, f'participant_id\tspecies\n01\thuman\n{rows}')
    assert species_of(plan) == {'01': HUMAN}
    assert [cause in failure.message for failure in plan.failures] == [True]


@pytest.mark.parametrize(
    'text',
    [
        'Title\nparticipant_id\tspecies\n01\trat',
        'animal\tspecies\n01\trat',
        'participant_id\tSpecies (Latin)\n01\tMus musculus',
        'participant_id\tsex species\n01\tM rat',
    ],
)
def test_a_species_that_cannot_be_placed_stops_the_run(tmp_path, text):
    with pytest.raises(BidsUnetError, match=r'participants\.tsv'):
        plan_with(tmp_path, text)


@pytest.mark.parametrize('text', ['', 'Title\nid\tage\n1\t"3', 'participant_id\tage\n01\t3\t4'])
def test_a_faulty_table_without_species_stops_nothing(tmp_path, text):
    plan = plan_with(tmp_path, text)
    assert ([job.age for job in plan.jobs], plan.failures) == ([None, None], [])


@pytest.mark.parametrize(
    ('cell', 'column', 'years'),
    [
        *(('34', {}, 34), ('89+', {}, 89), ('>89', {}, 89), ('0.5', {}, 0.5), ('0,5', {}, 0.5)),
        *(('0', {}, 0), ('6 months', {}, 0.5), ('006M', {'Units': 'years'}, 0.5)),
        ('6', {'Units': 'Months'}, 0.5),
        ('26', {'Units': 'week'}, 0.498),
        ('730', {'Units': 'days'}, 1.999),
        ('6', {'Description': 'Age in months'}, 0.5),
        ('40', {'Units': 'weeks', 'Description': 'Postmenstrual age'}, None),
        ('6', {'Units': 'moons'}, None),
        *((cell, {}, None) for cell in ('n/a', '', 'adult', '-1', '999', '20-25', 'inf')),
    ],
)
def test_ages(tmp_path, cell, column, years):
    (tmp_path / 'participants.json').write_text(json.dumps({'age': column}))
    (job,) = plan_with(tmp_path, f'participant_id\tAge\n1\t{cell}', ['01'], species='human').jobs
    assert job.age == pytest.approx(years, abs=1e-3)


def test_the_age_at_a_session_wins_and_changes_the_fingerprint(tmp_path):
    write_dataset(tmp_path, [f'sub-1/ses-{n}/anat/sub-1_ses-{n}_T1w.nii' for n in ('01', 'b', 'c')])
    (tmp_path / 'participants.json').write_text('{"age": {"Units": "months"}}')
    (tmp_path / 'sub-1/sub-1_sessions.tsv').write_text('session_id\tage\n1\t24\nses-b\tn/a\n')

    def ages():
        return [job.age for job in plan_with(tmp_path, 'participant_id\tage\n1\t6', []).jobs]

    assert ages() == [2, 0.5, 0.5]
    (tmp_path / 'sub-1/sub-1_sessions.json').write_text('{"age": {"Units": "years"}}')
    assert ages() == [24, 0.5, 0.5]
    (tmp_path / 'participants.json').write_text('{')
    assert ages() == [24, None, None]
    job = plan_run(tmp_path, Selection()).jobs[0]
    one, other = with_fingerprints([job, replace(job, age=1.0)], ScanOptions())
    assert one.fingerprint != other.fingerprint
