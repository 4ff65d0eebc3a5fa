"""Print the installed version of all that bids-unet needs. The Dockerfile pins torch.

python workflows/docker/pin.py > workflows/docker/requirements.txt
"""

import tomllib
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

project = tomllib.loads((Path(__file__).parents[2] / 'pyproject.toml').read_text())
waiting = [*project['project']['dependencies'], *project['build-system']['requires']]
waiting, seen = [Requirement(text) for text in waiting], set()
while waiting:
    needed = waiting.pop()
    for extra in {'', *needed.extras}:
        if (key := (canonicalize_name(needed.name), extra)) not in seen:
            seen.add(key)
            others = map(Requirement, distribution(needed.name).requires or ())
            waiting += [r for r in others if not r.marker or r.marker.evaluate({'extra': extra})]
print('# Written by pin.py, for Python 3.11 on Linux.')
for name in sorted({name for name, _ in seen} - {'torch'}):
    print(f'{name}=={distribution(name).version}')
