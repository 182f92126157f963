site_name: tris-hw
use_directory_urls: false # so that site/index.html works without a server
theme:
  name: readthedocs
  highlightjs: false # it would come from the network
hooks: [tools/site_hooks.py]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
            filters: ["!^_"]
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
nav:
  - Home: index.md
  - Start:
      - glossary.md
      - first-hardware-run.md
      - bring-your-own-surface.md
      - upgrading.md
  - Set up a bench:
      - microcontrollers.md
      - network-analyser.md
      - reference-controller.md
      - instruments.md
      - simulator.md
  - Measure:
      - measuring.md
      - sending.md
      - calibration.md
      - refining.md
      - sensing.md
      - live.md
      - campaigns.md
      - export.md
      - finding-runs.md
  - Judge a result:
      - self-checks.md
      - troubleshooting.md
      - benchmarks.md
  - Design and study:
      - method.md
      - designs.md
      - optimizer.md
      - optimizer-maths.md
      - studies.md
  - Keys and formats:
      - configuration.md
      - firmware-maps.md
      - run-folders.md
      - files.md
      - protocol.md
      - air-format.md
  - Program:
      - python-api.md
      - api-reference.md
      - architecture.md
      - contributing.md
