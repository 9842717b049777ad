site_name: krigbench
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false # which would be fetched from the web
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [framework]
          options:
            docstring_style: null
            heading_level: 3
            members_order: source
            separate_signature: true
            show_if_no_docstring: true
            show_root_heading: true
            show_source: false
markdown_extensions: [tables, { toc: { permalink: true } }]
validation: { anchors: warn, omitted_files: warn, unrecognized_links: warn }
nav:
  - Start: index.md
  - Tutorials: [tutorial-optimum.md, tutorial-compare.md]
  - For engineers:
      - own-data.md
      - trust.md
      - exploring.md
      - export.md
      - propagate.md
      - calibrate.md
      - files.md
      - designs.md
      - inputs-and-responses.md
      - fidelities-and-gradients.md
      - many-runs.md
      - campaigns.md
      - optimize.md
  - For researchers:
      - sweeps.md
      - comparing.md
      - experiments.md
      - configs.md
      - mlflow.md
      - plugins.md
  - Reference:
      - auto.md
      - methods.md
      - bootstrap.md
      - papers.md
      - benchmarks.md
      - limits.md
      - laws.md
      - api.md
      - glossary.md
      - references.md
      - contributing.md
