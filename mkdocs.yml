site_name: cacheenv
site_description: A Gymnasium environment for energy-efficient caching
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]
watch: [README.md]
use_directory_urls: false # So that the pages also open as files.

nav:
  - Home: index.md
  - Walk-throughs:
      - for-researchers.md
      - for-readers.md
      - for-operators.md
  - The problem:
      - glossary.md
      - model.md
      - timelines.md
      - reacting.md
  - Learning and comparing:
      - environment.md
      - agents.md
      - training.md
      - tasks.md
  - Your own data:
      - networks.md
      - demand.md
      - advice.md
  - Measurements:
      - results.md
      - reproduction.md
      - performance.md
  - Programming:
      - api.md
      - formats.md
      - code.md
      - release-notes.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., agents, train]
          options:
            extensions: [docs/site_hooks.py:PublicDocstrings]
            allow_inspection: false
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false # "a, b: ..." describes two arguments at once.
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members: false # The packages ask for theirs.
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
