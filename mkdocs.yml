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
  - How to: [deployment.md, upgrading.md, backup.md, security.md, operations.md, missing.md, models.md]
  - Reference: [api.md, notices.md, cli.md, python.md, settings.md, channels.md, patients.md, alerts.md, events.md, glossary.md]
  - File formats: [formats/README.md, formats/tables.md, formats/hl7.md, formats/fhir.md, formats/transfusions.md]
  - Explanation: [model-card.md, method.md, accuracy.md, speed.md, architecture.md]
