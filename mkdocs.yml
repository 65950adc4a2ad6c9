# `make docs` builds this with Zensical, the successor of Material for MkDocs.
site_name: greensfc
site_dir: build/site
# Links name files, so the site also opens from the disk. Only its search needs a server: `zensical serve`.
use_directory_urls: false

extra_css: [site.css]

theme:
  # The default fonts would come from another host.
  font: false
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections

# Only what a Git host also renders.
markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

validation:
  invalid_links: true
  invalid_link_anchors: true

nav:
  - Contents: README.md
  - Start:
      - Installing: start/install.md
      - Tutorial: start/tutorial.md
      - The model: start/model.md
  - How-to:
      - Plan and replan: how-to/plan.md
      - Survive a failure: how-to/survive.md
      - Plan for carbon: how-to/carbon.md
      - Compare algorithms: how-to/compare.md
      - Write your own algorithm: how-to/plugins.md
      - Replay traffic: how-to/replay.md
      - Run the service: how-to/serve.md
      - Look after the service: how-to/operate.md
      - Try it in the lab: how-to/lab.md
      - Drive real equipment: how-to/hardware.md
  - Reference:
      - Commands: reference/commands.md
      - Questions about a plan: reference/questions.md
      - The library: reference/library.md
      - Algorithms: reference/algorithms.md
      - File formats: reference/formats.md
      - Importing: reference/import.md
      - Topologies: reference/topologies.md
      - Tables: reference/tables.md
      - Traffic series: reference/series.md
      - Generating: reference/generate.md
      - Reports: reference/report.md
      - Comparisons: reference/compare.md
      - Replay: reference/replay.md
      - The service: reference/service.md
      - Matches and the inventory: reference/inventory.md
      - Drivers: reference/drivers.md
      - Glossary: reference/glossary.md
  - Inside:
      - Architecture: architecture.md
      - The auto solver: inside/auto.md
      - Protected plans: inside/survival.md
      - The controller: inside/controller.md
      - Inside the service: inside/service.md
      - OpenFlow rules: inside/openflow.md
      - Benchmarks: benchmarks.md
      - The paper's evaluation: paper.md
      - Measured in the lab: inside/lab.md
