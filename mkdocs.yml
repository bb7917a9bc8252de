site_name: poolrs
site_description: Individual-level curves, percentiles and prevalences from pooled specimens
site_dir: target/site
use_directory_urls: false # so that the site opens from a folder too
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here:
      - Overview: index.md
      - tutorial.md
      - design.md
  - Worked studies:
      - nhanes.md
      - percentiles.md
      - monitoring.md
      - prevalence.md
  - Reference:
      - Models:
          - gam.md
          - formula.md
          - random-effects.md
          - weights.md
          - empty-groups.md
          - covariate-error.md
          - uncertainty.md
          - methods.md
      - Data and output:
          - input-files.md
          - lab-tables.md
          - plots.md
          - command-line.md
          - production.md
      - api.md
  - Evidence:
      - accuracy.md
      - performance.md
      - paper.md
  - Contributing:
      - architecture.md
      - wheels.md

theme:
  name: material
  font: false # no request goes to another site
  palette:
    primary: blue grey
    accent: indigo
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
    - toc.integrate # which leaves room for a line of 100 characters

markdown_extensions:
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 4 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_style: numpy
            docstring_options: { warn_missing_types: false }
            docstring_section_style: list
            extensions: [.ci/grouped_parameters.py]
            heading_level: 3
            inherited_members: true
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
