"""The container installs its pins and nothing else, so they must meet the package's needs."""

import tomllib

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from helpers import ROOT


def test_the_container_pins_every_dependency():
    lines = (ROOT / 'workflows/docker/requirements.txt').read_text().splitlines()
    pins = dict(line.split('==') for line in lines if not line.startswith('#'))
    project = tomllib.loads((ROOT / 'pyproject.toml').read_text())['project']
    needs = [need for need in map(Requirement, project['dependencies']) if need.name != 'torch']
    assert len(needs) > 10
    for need in needs:
        assert pins[canonicalize_name(need.name)] in need.specifier
