site_name: wavpsd
site_description: Wavelet estimators of gravitational-wave detector noise
strict: true
use_directory_urls: false
exclude_docs: "*.py"
hooks: [docs/mathml.py]
extra_css: [extra.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, toc.integrate]

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

markdown_extensions:
  - tables
  - toc: {permalink: true}
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - pymdownx.arithmatex: {generic: true}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            heading_level: 2
            show_root_heading: true
            show_source: false
            show_bases: false
            separate_signature: true
            filters: ["!^_"]

nav:
  - Using wavpsd:
      - Overview: index.md
      - install.md
      - search.md
      - parameter-estimation.md
      - glitch.md
      - other-samplers.md
      - catalogue.md
      - upgrading.md
  - Method:
      - method/psd.md
      - method/model.md
      - method/signal.md
  - Evidence:
      - evidence/psd.md
      - evidence/search.md
      - evidence/posteriors.md
      - evidence/glitches.md
      - evidence/rivals.md
      - How often a review flags: evidence/review.md
      - evidence/paper.md
      - evidence/data.md
  - Reference:
      - reference/command-line.md
      - reference/python.md
      - reference/hook.md
      - reference/api.md
