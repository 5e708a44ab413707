site_name: Unfringe
site_description: Phase retrieval for near-field X-ray holography
theme:
  name: material
  font: false
nav:
  - index.md
  - Tasks:
      - run.md
      - beamtime.md
      - tuning.md
      - interior.md
      - series.md
      - stacks.md
      - few-views.md
      - beamline.md
      - recording.md
      - checks.md
      - symptoms.md
  - Tutorials:
      - tutorial.md
      - python.md
  - Reference:
      - parameters.md
      - preparation.md
      - scans.md
      - slices.md
      - formats.md
      - api.md
  - How it works:
      - method.md
      - paper.md
      - performance.md
  - Developing:
      - architecture.md
      - extending.md
markdown_extensions:
  - tables
  - pymdownx.superfences
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # The keywords and their help are put together at import, from the declarations.
            force_inspection: true
            preload_modules: [unfringe]
            docstring_options:
              warn_unknown_params: false
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: false
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
