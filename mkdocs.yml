# `make docs` builds the manual from this, with Zensical.
site_name: cellpop
use_directory_urls: false
extra_css: [site.css]

# The site needs no network: it has no web fonts, and its mathematics is MathML.
theme:
  font: false
  features: [navigation.sections, content.code.copy, search.highlight]
markdown_extensions:
  - l2m4m:LaTeX2MathMLExtension
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            separate_signature: true

nav:
  - index.md
  - Tutorial: tutorial.md
  - How-to guides:
      - how-to/running.md
      - how-to/gallery.md
      - how-to/sweeps.md
      - how-to/exclusion.md
      - how-to/recipes.md
      - how-to/data.md
      - how-to/fitting.md
      - how-to/python.md
      - how-to/clusters.md
      - how-to/embedding.md
      - how-to/extending.md
  - Reference:
      - reference/study-file.md
      - reference/keys.md
      - reference/terms.md
      - reference/lattices.md
      - reference/outputs.md
      - reference/columns.md
      - reference/figures.md
      - reference/report.md
      - reference/format.md
      - reference/api.md
      - reference/glossary.md
  - Explanation:
      - explanation/model.md
      - explanation/answer.md
      - explanation/sweeps.md
      - explanation/methods.md
      - explanation/step.md
      - explanation/particles.md
      - explanation/theory.md
      - explanation/paper.md
      - explanation/questions.md
      - explanation/studies.md
      - explanation/scratch-assays.md
      - explanation/performance.md
      - architecture.md
