site_name: modulopt
theme:
  name: material
  font: false
  features: [navigation.tabs, navigation.footer, toc.integrate, content.code.copy]
nav:
  - Start: [index.md, tutorial.md, assembling.md, choosing.md]
  - Guides:
      - simulators.md
      - gradients.md
      - bounds.md
      - constraints.md
      - fields.md
      - recipes.md
      - inversions.md
      - duals.md
      - stopping.md
      - events.md
      - saving.md
      - large-runs.md
      - The command: command.md
      - C and Fortran: [c-and-fortran.md, mpi-programs.md, offline.md, relinking.md]
      - parts.md
      - statuses.md
  - Methods: [m1qn3.md, va35.md, n1cv2.md, termination.md]
  - Moving here: [from-scipy.md, from-fortran.md]
  - Reference:
      - API:
          - api/solvers.md
          - api/results.md
          - api/geometry.md
          - api/memories.md
          - api/preconditioners.md
          - api/searches.md
          - api/stopping.md
          - api/events.md
          - api/checks.md
          - api/plots.md
          - api/classic.md
      - command-options.md
      - formats.md
      - applications.md
      - benchmarks.md
      - glossary.md
  - Project: [architecture.md, constants.md, contributing.md, references.md]
exclude_docs: plugins/
validation:
  omitted_files: warn
  anchors: warn
extra_css: [tables.css]
hooks: [docs/plugins/command_help.py]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/plugins/signatures.py]
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_", "^__(call|matmul)__$"]
            heading_level: 2
            line_length: 80
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_source: false
