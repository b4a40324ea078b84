# Rendered by scripts/site, which gathers the pages in build/pages.
site_name: otfsod
docs_dir: build/pages/site
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
extra_css: [docs/site.css]
hooks: [scripts/site_equations.py]
markdown_extensions: [pymdownx.superfences]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/pages/source]
          options:
            docstring_style: null
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - README.md
  - Starting:
      - docs/install.md
      - docs/first-link.md
      - docs/modes.md
      - docs/glossary.md
  - On the air:
      - docs/amateur.md
      - docs/over-the-air.md
      - docs/diagnosis.md
      - docs/interference.md
      - docs/senders.md
      - docs/antennas.md
      - docs/link.md
  - Research:
      - docs/channels.md
      - docs/sweeps.md
      - docs/own-algorithms.md
      - docs/method.md
      - docs/paper.md
  - Reference:
      - docs/blocks.md
      - docs/command-line.md
      - docs/recordings.md
      - docs/python.md
      - docs/api.md
      - docs/air-format.md
  - Figures:
      - docs/results.md
      - docs/satellites.md
      - docs/ofdm.md
      - docs/speed.md
  - Developing:
      - docs/architecture.md
      - docs/contributing.md
