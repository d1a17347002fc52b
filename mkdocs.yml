site_name: segshift
theme:
  name: material
  font: false # nothing is fetched from elsewhere
  features: [content.code.copy, navigation.sections]
nav:
  - Home: index.md
  - Tasks:
      - Divide an image: segmenting.md
      - Count objects: counting.md
      - Teach it your objects: training.md
      - Cut an object out: cutting.md
      - Follow an object: tracking.md
      - Follow them all: linking.md
      - Segment a GeoTIFF: maps.md
      - Many images: scaling.md
      - Compare methods: comparing.md
      - Score results: evaluating.md
      - Cluster points: clustering.md
      - Key frames and groups: scenes.md
      - From Python: python.md
  - Reference:
      - Python API: reference/api.md
      - segment: reference/segment.md
      - track: reference/track.md
      - reference/seekers.md
      - reference/bandwidth.md
      - reference/formats.md
      - reference/running.md
      - reference/algorithms.md
      - reference/benchmarks.md
      - reference/licences.md
      - reference/development.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - sane_lists
  - toc: { permalink: true, toc_depth: 3 }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            # The names load lazily, and `segment` takes its signature from its options.
            force_inspection: true
            extensions: [scripts/site_docstrings.py]
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            separate_signature: true
            merge_init_into_class: true
