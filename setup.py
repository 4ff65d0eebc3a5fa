"""Install the top-level boilerplate folder as package data. The rest is in pyproject.toml."""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages(include=['bids_unet*']), 'bids_unet.boilerplate'],
    package_dir={'bids_unet.boilerplate': 'boilerplate'},
    include_package_data=False,
    package_data={
        'bids_unet': ['py.typed', 'recipes/*.toml'],
        'bids_unet.boilerplate': ['*.md', '*.json'],
        'bids_unet.inference.qc': ['*.json'],
        'bids_unet.models': ['*.toml', '**/*.json', '**/*.md', '**/*.safetensors*', '*/*.toml'],
        'bids_unet.training.inspection': ['*.toml'],
        'bids_unet.reports': ['templates/*'],
    },
)
