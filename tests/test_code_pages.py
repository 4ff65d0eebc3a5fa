"""Text in another code page than UTF-8 is never garbled without a word."""

import pytest

from bids_unet.utils._files import decode_user_text
from helpers import run_here
from studies import write_study


@pytest.mark.parametrize(
    ('word', 'encoding'),
    [
        *(('Москва', name) for name in ('cp1251', 'koi8-r', 'cp866')),
        *((word, 'shift_jis') for word in ('東京', '男', '山田', 'マウス')),
        *(('北京', name) for name in ('gbk', 'big5', 'euc-jp')),
        ('Ж', 'cp1251'),
        ('男', 'gbk'),
        ('서울', 'cp949'),
        ('Αθήνα', 'cp1253'),
        ('Łódź', 'cp1250'),
    ],
)
def test_another_script_gets_a_warning(caplog, word, encoding):
    text = f'participant_id\tsite\nsub-01\t{word}\n'
    assert decode_user_text(text.encode(), 'a.tsv') == text
    assert not caplog.messages
    assert decode_user_text(text.encode(encoding), 'a.tsv').startswith(text[:27])
    (message,) = caplog.messages
    assert message.startswith('a.tsv: ')
    assert 'Save it again with the UTF-8 encoding' in message


def test_western_text_gets_none(caplog):
    text = 'Zürich, Größe\tConceição;Århus 50µm 37°C 3 mm³ Alzheimer\u2019s 20\u201330 Genève'
    assert decode_user_text(text.encode('cp1252'), 'a.tsv') == text
    assert not caplog.messages


def test_a_command_prints_it_once(tmp_path, capsys):
    dataset, out = write_study(tmp_path)
    table = dataset / 'participants.tsv'
    table.write_bytes(table.read_text().replace('Oslo', 'Москва').encode('cp1251'))
    process = run_here(capsys, dataset, out, 'group', '--group-by', 'site')
    assert process.returncode == 0
    assert process.stderr.count(f'warning: {table}: is not UTF-8') == 1
