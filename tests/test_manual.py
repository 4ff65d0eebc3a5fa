"""The manual holds what the program's messages, and its own links, say that it does."""

import argparse
import ast
import re

import pytest
import yaml

import bids_unet
from bids_unet import workflows
from bids_unet.cli._main import _COMMANDS
from bids_unet.cli._participant import make_parser
from bids_unet.training.recipe._augmentation import STEP_NAMES
from bids_unet.training.recipe._schema import Recipe
from bids_unet.training.sections._recipe import SectionRecipe
from helpers import ROOT

POINTER = re.compile(r'docs/[\w/-]+\.md(?:#[\w-]+)?')
# Each message's file and pointer, with the names that its reader must find there.
ANSWERS = {
    ('cli/_train.py', 'docs/recipes.md#augmentation'): STEP_NAMES,
    ('cli/_train_arch.py', 'docs/methods.md'): ['unet3d', 'triplanar', 'bayesian', 'tabs'],
    ('cli/_train_arch.py', 'docs/sections.md#training'): ['section-unet', 'maskrcnn'],
    ('cli/_train_sections.py', 'docs/sections.md#recipes'): SectionRecipe.model_fields,
    ('training/recipe/_toml.py', 'docs/recipes.md'): Recipe.model_fields,
    ('training/sections/_resolve.py', 'docs/sections.md#recipes'): SectionRecipe.model_fields,
}
PAGES = [ROOT / 'README.md', ROOT / 'CONTRIBUTING.md', *sorted((ROOT / 'docs').rglob('*.md'))]


def text_at(pointer):
    """Return a page, or the section of it that the pointer names, with its subsections."""
    page, _, anchor = pointer.partition('#')
    text = (ROOT / page).read_text(encoding='utf-8')
    if not anchor:
        return text
    for heading in re.finditer(r'^(#{2,}) (.+)$', text, re.MULTILINE):
        if re.sub(r'[^\w -]', '', heading[2].lower()).replace(' ', '-') == anchor:
            return re.split(rf'\n#{{2,{len(heading[1])}}} ', text[heading.end() :])[0]
    pytest.fail(f'{page} has no section #{anchor}.')


def names_in(text):
    """Return the words that are set as code, and each part of those that have a dot."""
    code = ' '.join(re.findall(r'```.*?```|`[^`]+`', text, re.DOTALL))
    return {*re.findall(r'[\w.-]+', code), *re.findall(r'[\w-]+', code)}


def pointers_in_messages(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding='utf-8'))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.Constant) and node not in docstrings:
            yield from POINTER.findall(str(node.value))


def test_every_message_that_points_to_the_manual_has_its_answer_listed():
    package = ROOT / 'bids_unet'
    found = {
        (path.relative_to(package).as_posix(), pointer)
        for path in package.rglob('*.py')
        for pointer in pointers_in_messages(path)
    }
    assert found == ANSWERS.keys()


@pytest.mark.parametrize(('source', 'pointer'), ANSWERS)
def test_a_message_points_to_its_answer(source, pointer):
    assert set(ANSWERS[source, pointer]) - names_in(text_at(pointer)) == set()


def test_comments_cards_and_scripts_point_to_sections_that_exist():
    patterns = ('bids_unet/**/*.py', 'bids_unet/**/*.md', 'benchmarks/**/*.py', 'Dockerfile')
    files = [path for pattern in patterns for path in ROOT.glob(pattern)]
    pointers = {p for path in files for p in POINTER.findall(path.read_text(encoding='utf-8'))}
    assert len(pointers) > len(ANSWERS) / 2
    assert all(map(text_at, pointers))


def test_every_option_and_public_name_is_in_the_manual():
    manual = set().union(*(names_in(page.read_text(encoding='utf-8')) for page in PAGES))
    parsers = [make_parser(), *(command.make_parser() for command in _COMMANDS.values())]
    options = [
        action.option_strings
        for parser in parsers
        for action in parser._actions
        if action.option_strings and action.help != argparse.SUPPRESS
    ]
    assert [names for names in options if manual.isdisjoint(names)] == []
    public = {f'{m.__name__}.{name}' for m in (bids_unet, workflows) for name in m.__all__}
    listed = set(re.findall(r'^::: (\S+)', text_at('docs/reference.md'), re.MULTILINE))
    assert listed == public - {'bids_unet.__version__'}


def test_the_hosted_ci_runs_the_readmes_test_command():
    workflow = yaml.safe_load((ROOT / '.github/workflows/tests.yml').read_text())
    commands = [step.get('run', '') for step in workflow['jobs']['tests']['steps']]
    (command,) = (command for command in commands if 'pytest' in command)
    assert command in text_at('README.md').splitlines()
