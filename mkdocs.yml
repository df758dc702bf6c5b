site_name: qpsjax
site_description: Batched Monte Carlo simulation of input-queued crossbar switches, in JAX
site_dir: build/site
use_directory_urls: false # so that the built site opens without a server
strict: true

theme:
  name: material
  font: false
  icon:
    logo: material/grid
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      primary: blue grey
      toggle: { icon: material/weather-night, name: Dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: blue grey
      toggle: { icon: material/weather-sunny, name: Light }

nav:
  - Start here: index.md
  - Notebooks:
      - The paper's main figure: notebooks/paper.md
      - Invent a scheduler: notebooks/invent.md
      - Train a policy: notebooks/train.md
  - Guides:
      - Your own scheduler: your-scheduler.md
      - Your own measure and traffic: your-measure.md
      - Blocks: blocks.md
      - Grids and tables: grids.md
      - Tuning: tuning.md
      - The library: library.md
      - Plots and animations: looking.md
      - Real traffic: real-traffic.md
      - Optical switches: optical.md
      - Drain a demand: drain.md
      - Messages: messages.md
      - Replay a trace: replay.md
      - Large sweeps: sweeps.md
  - Background:
      - The model: model.md
      - Intervals: intervals.md
      - Theory: theory.md
      - Heavy traffic: heavy-traffic.md
      - The paper, measured: paper.md
      - Performance: performance.md
  - Reference:
      - Python: reference.md
      - Commands and flags: flags.md
      - Traffic files: traffic-files.md
      - Glossary: glossary.md
      - Changes and upgrading: CHANGELOG.md
  - For maintainers:
      - Architecture: architecture.md
      - The compiler: compiler.md
      - Contributing: contributing.md

exclude_docs: |
  hooks.py
  __pycache__/
extra_css: [site.css]
hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            force_inspection: true # keywords are made from the settings' declarations
            docstring_section_style: list
            heading_level: 3
            members: false
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
