site_name: bids-unet
site_description: Brain masks, tissues and regions for human and animal MRI
use_directory_urls: false # so that the pages also open from files

theme:
  name: material
  font: false # or each page would fetch fonts from the network
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]

hooks: [docs/hooks.py]
watch: [README.md, CONTRIBUTING.md, bids_unet]
exclude_docs: |
  /hooks.py
  /pictures/*.py
  __pycache__/
not_in_nav: /repository/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            separate_signature: true
            show_bases: false
            filters: ['!^_', '!^about$']
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Getting started:
      - A first study: walkthrough.md
      - Upgrading: upgrading.md
      - Glossary: glossary.md
  - Using it:
      - Commands and options: usage.md
      - BIDS datasets: datasets.md
      - Image files: images.md
      - Species and models: species.md
      - Outputs: outputs.md
      - Standard spaces and atlases: spaces.md
      - Quality control: quality.md
      - Correcting masks: corrections.md
      - Brain sections: sections.md
      - Comparing tools: evaluation.md
      - Containers, clusters and pipelines: deployment.md
  - Training:
      - Training a model: training.md
      - A dog model: tutorial.md
      - Recipes: recipes.md
      - Published methods: methods.md
  - Python:
      - Using the API: api.md
      - API reference: reference.md
  - Evidence and design:
      - Benchmarks: benchmarks.md
      - Reproducing the figures: reproducing.md
      - Architecture: architecture.md
      - Contributing: repository/CONTRIBUTING.md
      - Picture credits: pictures/credits.md
