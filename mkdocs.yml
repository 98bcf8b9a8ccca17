site_name: tailcast
strict: true
use_directory_urls: false
theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer, content.code.copy]
hooks: [scripts/site_pages.py]
markdown_extensions: [tables, pymdownx.superfences, {toc: {permalink: true}}]
validation: {anchors: warn, omitted_files: warn, unrecognized_links: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            filters: ["!^_"]

nav:
  - index.md
  - Tutorials: [tutorials/backtest.md, tutorials/holdings.md, tutorials/trades.md, tutorials/growth.md]
  - Using it: [backtesting.md, python.md, books.md, dashboard.md]
  - Input: [files.md, observations.md, message-formats.md, trades.md, side-inputs.md, vintages.md]
  - Models:
      - models.md
      - ensemble.md
      - pooled-volatility.md
      - quantiles.md
      - ssp-kf.md
      - score-driven.md
      - realized-beta.md
      - growth-at-risk.md
  - Studies: [examples/equity-premium/README.md, examples/growth-at-risk/README.md, examples/score-driven/README.md]
  - Running it: [operating.md, kafka.md, state.md, deployment.md, monitoring.md, runbook.md]
  - Reference: [commands.md, config.md, records.md, api.md, reference.md, benchmarks.md]
  - Working on it: [CONTRIBUTING.md, architecture.md, recovery.md, extending.md, development.md]
