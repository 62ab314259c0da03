site_name: envcc
site_description: Case-crossover analysis of environmental time series
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, toc.integrate]
markdown_extensions:
  - tables
  - pymdownx.superfences
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            heading_level: 3
            members_order: source
            filters: ["!^_"]
nav:
  - A first analysis: index.md
  - Daily series:
      - Formulas: formulas.md
      - Effects, curves and groups: answers.md
      - Heat and cold: heat.md
      - Choosing a design: designs.md
      - Reading the bias table: bias.md
      - Standard errors: standard-errors.md
      - Checks: checks.md
      - Warnings: warnings.md
      - Diagnostics and plots: diagnostics.md
      - Many sites: sites.md
      - Hourly series: hourly.md
      - National scale: scale.md
  - One row per subject: subjects.md
  - Without Python:
      - Files: files.md
      - The command line: command-line.md
  - Reference:
      - From R: from-r.md
      - Methods: methods.md
      - The file of a first stage: site-files.md
      - Validation: validation.md
      - Benchmarks: benchmarks.md
      - API: api.md
      - Architecture: architecture.md
