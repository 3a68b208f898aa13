site_name: mlopt
strict: true
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__/
hooks: [docs/hooks.py]
validation: { omitted_files: warn, unrecognized_links: warn, anchors: warn }

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions: [pymdownx.highlight, pymdownx.superfences, { toc: { permalink: true, toc_depth: 3 } }]

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            merge_init_into_class: true
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Overview: README.md
  - Tutorial: tutorial/first-solve.md
  - Gallery: gallery/README.md
  - How-to guides:
      - how-to/choosing.md
      - how-to/problems.md
      - how-to/elements.md
      - how-to/meshes.md
      - how-to/data.md
      - how-to/outputs.md
      - how-to/control.md
      - how-to/time.md
      - how-to/layouts.md
      - how-to/scipy.md
      - how-to/black-boxes.md
      - how-to/simulators.md
      - how-to/stirrer.md
      - how-to/mpi.md
      - how-to/comparing.md
  - Methods:
      - methods/algorithm.md
      - methods/variants.md
      - methods/levels.md
      - methods/control-methods.md
      - methods/layouts.md
      - methods/derivative-free.md
  - Reference:
      - reference/problem-files.md
      - reference/command-line.md
      - reference/api.md
      - reference/docstrings.md
      - reference/files.md
      - reference/limits.md
      - reference/benchmarks.md
      - reference/black-box-benchmarks.md
      - reference/published.md
      - reference/architecture.md
