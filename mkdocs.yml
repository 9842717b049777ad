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
  - Fit:
      - own-data.md
      - designs.md
      - files.md
      - inputs-and-responses.md
      - fidelities-and-gradients.md
      - many-runs.md
      - export.md
  - Trust: [trust.md, limits.md]
  - Optimize: [tutorial-optimum.md, campaigns.md, optimize.md]
  - Will it fail: [propagate.md]
  - Calibrate: [calibrate.md]
  - Compare: [sweeps.md, comparing.md, experiments.md, mlflow.md]
  - Extend: [tutorial-compare.md, plugins.md, contributing.md]
  - Reference:
      - methods.md
      - auto.md
      - bootstrap.md
      - papers.md
      - benchmarks.md
      - laws.md
      - configs.md
      - api.md
      - glossary.md
