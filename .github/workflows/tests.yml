# This file has not been run: the project is not hosted yet. .ci/run is the complete check.
name: Tests

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  tests:
    runs-on: ubuntu-latest
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: '3.11'
      - name: Install PyTorch without its GPU libraries
        run: pip install 'torch<2.15' --index-url https://download.pytorch.org/whl/cpu
      - name: Run the README's test command
        run: pip install -e '.[test]' && pytest
        env:
          # The runner has no real scans and no Slurm, so their tests must skip, not fail.
          CI: ''
      - name: Build the manual
        run: pip install -e '.[docs]' && mkdocs build --strict
