site_name: modulopt
theme:
  name: material
  font: false
nav:
  - Choosing: index.md
  - Solvers: [m1qn3.md, va35.md, n1cv2.md, termination.md]
  - Using them: [gradients.md, stopping.md, bounds.md, statuses.md, events.md, large-runs.md, command.md, parts.md]
  - Problems: [inversions.md, duals.md]
  - Moving here: [from-scipy.md, from-fortran.md]
  - Reference: [api.md, benchmarks.md, formats.md, architecture.md]
validation:
  omitted_files: warn
  anchors: warn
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
            docstring_style: numpy
            docstring_options:
              warn_unknown_params: false  # attrs writes the signatures
              warn_missing_types: false
            show_source: false
            show_root_heading: true
            show_signature: false
            members_order: source
            heading_level: 2
