site_name: SigLasso Service
site_dir: build/manual
strict: true
theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from another host.
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - bedside.md
  - Tutorials: [tutorials/spreadsheet.md, tutorials/hl7-feed.md, tutorials/own-patients.md]
  - Running it: [deployment.md, security.md, operations.md, missing.md]
  - Getting estimates: [api.md, cli.md, python.md, inference-protocol.md, pages.md]
  - Sending data:
      - channels.md
      - formats/README.md
      - formats/tables.md
      - formats/layouts.md
      - formats/fhir.md
      - formats/hl7.md
      - formats/transfusions.md
      - mllp.md
      - feeds.md
      - simulation.md
  - Following a ward: [bleeding.md, monitoring.md, patients.md, alerts.md, events.md, outgoing.md]
  - Models: [training.md, dense.md, validation.md, registry.md]
  - Judging it: [model-card.md, accuracy.md, speed.md, method.md, paper.md]
  - Changing it: [architecture.md, development.md]
  - glossary.md
