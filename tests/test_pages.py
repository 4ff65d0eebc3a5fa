"""The pages, driven by keyboard in Chromium, from files and offline."""

import json
import re
import shlex
import zipfile

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from selenium.webdriver import Keys

from bids_unet.cli import _participant, _train
from bids_unet.cli._main import main
from bids_unet.derivatives._folder import write_report
from browser import Browser
from helpers import table, voxels, wait_for, write_dataset
from studies import FORMULA, MARKUP, write_derivative, write_study


@pytest.fixture(scope='module')
def chromium(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp('browser'))
    yield browser
    browser.driver.quit()


@pytest.fixture
def browser(chromium):
    yield chromium
    assert chromium.complaints() == []
    chromium.forget()


@pytest.fixture
def study(tmp_path):
    dataset, out = write_study(tmp_path / 'mes données #1')
    group = [str(dataset), str(out), 'group']
    assert main(group) == 0
    return out, group


def become(browser, name):
    browser.find('#rater').send_keys(Keys.CONTROL, 'a', Keys.NULL, name, Keys.ENTER)


def test_rate_reload_export_merge_and_settle(browser, study):
    out, group = study
    browser.open(out / 'group_rating.html')
    assert browser.find('#scan').text == 'sub-07_T1w.nii.gz'
    browser.press('First', Keys.ENTER, 'c', FORMULA + MARKUP, Keys.ENTER, 'bpfgggggg')
    browser.driver.refresh()
    listed = [option.text for option in browser.find_all('#list option')]
    assert listed[:4] == ['bad sub-07', 'poor sub-03', 'fair sub-05', 'good sub-01']
    browser.press(*[Keys.LEFT] * 8)
    assert browser.find('#comment').get_attribute('value') == FORMULA + MARKUP
    browser.download('e', 'ratings-First.json', out / 'ratings')

    become(browser, '=Second')
    assert browser.find('#progress').text == '0 of 9 rated'
    browser.press('bffgggggg')
    browser.download('m', 'mriqc--Second.zip', out / 'ratings')
    assert main(group) == 0
    browser.open(out / 'group.html')
    assert browser.find('#disagreements').text.splitlines()[1:] == ['sub-03 fair poor']
    assert MARKUP in browser.find('#ratings').text
    assert browser.find_all('img') == []

    browser.find('#disagreements a').send_keys(Keys.ENTER)
    become(browser, 'consensus')
    assert browser.find('#others').text == '=Second: fair, First: poor'
    browser.press('p')
    browser.download('e', 'ratings-consensus.json', out / 'ratings')
    assert main(group) == 0
    agreement = json.loads((out / 'group_agreement.json').read_text())
    assert (agreement['successes'], agreement['attempts'], agreement['to_settle']) == (7, 10, [])
    assert agreement['pairs'][0]['kappa'] == pytest.approx((8 / 9 - 39 / 81) / (1 - 39 / 81))
    ratings = table(out / 'group_ratings.tsv')
    assert {row['rater'] for row in ratings} == {'First', "'=Second", 'consensus'}
    assert f"'{FORMULA}{MARKUP}" in [row['comment'] for row in ratings]


@pytest.mark.parametrize(('key', 'name'), [('e', 'ratings-A.json'), ('m', 'mriqc-A.zip')])
def test_an_export_is_imported_whole(browser, study, tmp_path, key, name):
    browser.open(study[0] / 'group_rating.html')
    browser.press('A', Keys.ENTER, 'bc', 'é 1', Keys.ENTER, 'fg', Keys.LEFT, 'x')
    export = browser.download(key, name, tmp_path)
    browser.forget()
    assert browser.find('#progress').text == '0 of 9 rated'
    browser.find('#files').send_keys(str(export))
    wait_for(lambda: browser.find('#progress').text == '2 of 9 rated')
    browser.open(study[0] / 'group_rating.html', '#sub-03')
    assert browser.find('#comment').get_attribute('value') == 'é 1'
    assert browser.find('[aria-pressed=true]').text == 'f fair'
    if key == 'm':
        rating = json.loads(zipfile.ZipFile(export).read('sub-03_T1w.json'))
        assert (rating['subject'], rating['rating']) == ('sub-03_T1w.nii.gz', '3')
        assert rating.keys() >= {'dataset', 'artifacts', 'time_sec', 'confidence', 'comments'}


def test_the_page_imports_mriqcs_own_and_refuses_other_files(browser, study, tmp_path):
    theirs = {'dataset': 'x', 'subject': 'sub-07_T1w', 'Rating': '2.15', 'comments': ''}
    (tmp_path / 'a.json').write_text(json.dumps(theirs), 'utf-16')
    (tmp_path / 'b.json').write_text('{"format_version": 9, "ratings": []}')
    browser.open(study[0] / 'group_rating.html')
    browser.press('A', Keys.ENTER)
    browser.find('#files').send_keys(f'{tmp_path}/a.json\n{tmp_path}/b.json')
    wait_for(lambda: 'b.json: has a format_version' in browser.find('#message').text)
    assert browser.find('[aria-pressed=true]').text == 'p poor'


def test_an_outlier_leads_to_its_report_whose_overlay_toggles(browser, study):
    browser.open(study[0] / 'group.html')
    assert [a.text for a in browser.find_all('#doubtful a')] == [
        f'sub-{n:02}' for n in (10, 7, 3, 5)
    ]
    browser.driver.execute_script("document.querySelector('a:has(.mark-outlier)').focus()")
    browser.press(Keys.ENTER)
    wait_for(lambda: browser.driver.title.startswith('sub-05'))
    assert browser.find('.overlay').is_displayed()
    browser.press(Keys.TAB, Keys.SPACE)
    assert not browser.find('.overlay').is_displayed()


def test_a_click_or_a_key_enlarges_a_slice(browser, study):
    out = study[0]
    halves = np.repeat(np.uint8([[50, 200]]), 20, 1).repeat(20, 0)
    Image.fromarray(halves).save(out / 'sub-07/figures/sub-07_scan.jpg', quality=100)
    write_report(out, 'sub-07')
    middle = """const canvas = document.querySelector('canvas');
        const copy = new OffscreenCanvas(1, 1).getContext('2d');
        copy.drawImage(canvas, -canvas.width >> 1, -9);
        return copy.getImageData(0, 0, 1, 1).data[0]"""
    browser.open(out / 'sub-07.html')
    browser.click_beside_middle('button.layers', -100)
    assert browser.find('canvas').size['width'] > 500
    assert browser.driver.execute_script(middle) == 140, 'the overlay'
    browser.press('o')
    assert browser.driver.execute_script(middle) == 50
    browser.press(Keys.RIGHT)
    assert browser.driver.execute_script(middle) == 200
    browser.press(Keys.ESCAPE)
    assert not browser.find('dialog').is_displayed()
    browser.press(Keys.ENTER)
    assert browser.find('dialog strong').text == 'Brain mask: 2 of 2'

    browser.open(out / 'group_rating.html')
    browser.press('A', Keys.ENTER, 'z', 'g', Keys.LEFT)
    assert browser.find('dialog strong').text == 'sub-07_T1w.nii.gz: 1 of 2'
    browser.press(Keys.ESCAPE)
    assert browser.find('#progress').text == '0 of 9 rated'
    browser.click_beside_middle('#stage', 100)
    assert browser.find('dialog strong').text.endswith('2 of 2')


def test_poor_and_bad_masks_lead_to_commands_that_parse(browser, study):
    out, group = study
    browser.open(out / 'group_rating.html')
    assert not browser.find('#correct').is_displayed()
    browser.press('A', Keys.ENTER, 'bppg')
    live = [browser.find(f'#correct-{part}').text for part in ('copy', 'files', 'run', 'train')]
    browser.download('e', 'ratings-A.json', out / 'ratings')
    assert main(group) == 0
    browser.open(out / 'group.html')
    merged = [browser.find(f'#correct-{part}').text for part in ('copy', 'files', 'run', 'train')]
    assert [sorted(text.split()) for text in merged] == [sorted(text.split()) for text in live]

    *runs, _ = (shlex.split(line)[1:] for line in merged[2].splitlines())
    runs = [_participant.make_parser().parse_args(words) for words in runs]
    assert [(run.participant_label, run.species) for run in runs] == [
        (['sub-03'], MARKUP),
        (['sub-05', 'sub-07'], None),
    ]
    train = _train.make_parser().parse_args(shlex.split(merged[3])[2:])
    assert (train.init, train.corrections) == ('human-t1w', runs[0].corrections)
    mask = 'sub-03/anat/sub-03_desc-brain_mask.nii.gz'
    assert shlex.split(merged[0].splitlines()[0])[-2:] == [
        str(folder / mask) for folder in (out, train.corrections)
    ]


def test_a_blind_comparison_is_ranked_and_tallied(browser, brain, tmp_path, capsys):
    small = brain.slicer[::2, ::2, ::2]
    subjects = [f'sub-{name}' for name in ('kx', 'ky', 'kz', 'lone')]
    dataset = write_dataset(tmp_path / 'bids', {f'{s}/anat/{s}_T1w.nii': small for s in subjects})
    tools = {'wide_tool': 1, 'middling': 3, 'narrow_tool': 5}
    for tool, depth in tools.items():
        mask = ndimage.distance_transform_edt(voxels(small)) >= depth
        for subject in subjects[: 4 if depth == 1 else 3]:
            write_derivative(tmp_path / tool, f'{subject}_desc-brain_mask', mask, small.affine)
    out = tmp_path / 'comparison'
    command = ['compare', str(dataset), *(str(tmp_path / tool) for tool in tools), '-o', str(out)]
    assert main(command) == 0
    assert 'Left out: sub-lone' in capsys.readouterr().err
    assert main(command) == 1
    for path in (out / 'blind').rglob('*.*'):
        assert not re.search(rb'_tool|middling|sub-k', path.name.encode() + path.read_bytes())

    def ranks(scan):
        """A longer outline is a larger mask."""
        lengths = [np.sum(Image.open(out / f'blind/images/{scan}{row}.png')) for row in 'ABC']
        return ''.join(str(1 + sorted(lengths)[::-1].index(length)) for length in lengths)

    browser.open(out / 'blind/index.html')
    browser.press('A', Keys.ENTER, ranks(1), Keys.RIGHT, '111')
    browser.driver.refresh()
    assert browser.find('#position').text == 'Scan 2 of 3 (2 ranked)'
    browser.download('e', 'rankings-A.json', out / 'rankings')
    become(browser, 'B')
    browser.press('n', ranks(3).translate(str.maketrans('123', '001')))
    browser.download('e', 'rankings-B.json', out / 'rankings')
    assert main(['tally', str(out)]) == 0
    assert [list(row.values())[:4] for row in table(out / 'tally.tsv')] == [
        ['wide_tool', 'middling', '1.25', '0.75'],
        ['wide_tool', 'narrow_tool', '0.75', '1.25'],
        ['middling', 'narrow_tool', '0.75', '1.25'],
    ]
    browser.open(out / 'tally.html')
    assert '2 raters gave 3 rankings' in browser.find('body').text
