site_name: gasp
site_description: Sensitivity studies of expensive simulators with Gaussian-process emulators
strict: true
# Pages then also open straight from the disk.
use_directory_urls: false

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the theme's fonts would come from another host
  palette: {primary: blue grey}
  icon: {logo: material/chart-bell-curve}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [site.css]
extra_javascript: [site.js]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_overloads: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/first-study.md
      - tutorials/field-tour.md
  - Guides:
      - guides/install.md
      - guides/simulators.md
      - guides/outputs.md
      - guides/resuming.md
      - guides/existing-runs.md
      - guides/inputs.md
      - guides/dependence.md
      - guides/adaptive.md
      - guides/clusters.md
      - guides/large-runs.md
      - guides/report.md
      - guides/python.md
  - Explanation:
      - explanation/concepts.md
      - explanation/alternatives.md
      - explanation/methods.md
      - explanation/validation.md
      - explanation/indices.md
      - explanation/designs.md
      - benchmarks.md
  - Reference:
      - reference/commands.md
      - reference/study-file.md
      - reference/data-files.md
      - reference/formats.md
      - reference/limits.md
      - reference/api.md
      - reference/plots.md
      - reference/from-r.md
  - For maintainers:
      - development/architecture.md
      - development/testing.md
      - development/ablation.md
