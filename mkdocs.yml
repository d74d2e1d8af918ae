site_name: gridsync
site_description: A power flow for pandapower and PyPSA, with the answer or the reason
# The built site asks nothing of the network, and but for its search it opens straight from a folder.
use_directory_urls: false
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/hooks.py]
watch: [README.md, CONTRIBUTING.md, gridsync_plugin]
extra_css: [site/style.css]

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Tasks:
      - Choose a mode: modes.md
      - Replace runpp and pf: ac.md
      - Use pandapower: pandapower.md
      - Use PyPSA: pypsa.md
      - Run profiles and N-1: planning.md
      - Find out why AC fails: diagnosis.md
      - Find loop flows: states.md
      - Bound DC, and find the margin: accuracy.md
      - Use the classical model: classical.md
      - Read files: files.md
      - Use the command line: studies.md
      - Study a case library: libraries.md
  - Look up:
      - Glossary: glossary.md
      - Verdicts: verdicts.md
      - Performance: performance.md
      - Reference: reference.md
  - Method:
      - From the paper to the functions: paper.md
      - Algorithms: method.md
      - AC methods: ac_method.md
      - The paper's experiments: experiments.md
  - Development:
      - Architecture: architecture.md
      - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  icon:
    logo: material/sine-wave
  features: [navigation.sections, navigation.footer, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      toggle: { icon: material/weather-night, name: Dark }
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      toggle: { icon: material/weather-sunny, name: Light }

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
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: numpy
            # tests/test_docstrings.py checks the parameters, and the signatures have the types.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            show_labels: false
            separate_signature: true
            show_signature_annotations: true
            line_length: 80
