site_name: optmaint
theme:
  name: readthedocs
  highlightjs: false  # Pygments does it at build time, so the site fetches nothing
  navigation_depth: 3
markdown_extensions:
  - tables
  - pymdownx.highlight: { noclasses: true }
  - pymdownx.superfences
extra_css: [site.css]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_options: { warnings: false }
            docstring_section_style: list
            # What all problems share is shown once, by the pages that set their own filters.
            filters: ["!^(_|model_)", "!^(currency|time_unit|evaluate|simulate|figures|replace|save|table)$"]
            group_by_category: false
            members_order: source
            separate_signature: true
            inherited_members: true
            show_labels: false
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - index.md
      - tutorials/from-a-workbook.md
      - tutorials/from-a-register.md
      - tutorials/own-model.md
      - how-do-i.md
      - glossary.md
  - Kinds:
      - Stock:
          - families/spares.md
          - families/stocking.md
          - families/reorder.md
          - families/distribution.md
          - families/location.md
      - Reliability:
          - families/redundancy.md
          - families/system.md
          - families/system-lifetimes.md
          - families/truss.md
          - families/reliability.md
          - families/test-plan.md
          - families/improvement.md
      - Maintenance:
          - families/age-replacement.md
          - families/periodic-renewal.md
          - families/fleet-renewal.md
          - families/wear-inspection.md
          - families/shock-replacement.md
          - families/grouping.md
          - families/rota.md
      - Money, time and water:
          - families/project.md
          - families/project-crews.md
          - families/knapsack.md
          - families/capacity.md
          - families/production.md
          - families/reservoir.md
          - families/cascade.md
  - Guides:
      - files.md
      - reports.md
      - fitting.md
      - forms.md
      - callbacks.md
      - evaluators.md
      - solvers.md
      - studies.md
      - bounds.md
  - Reference:
      - api.md
      - reference/optmaint.md
      - reference/kinds.md
      - reference/evaluators.md
      - reference/family.md
  - About:
      - benchmarks.md
      - papers.md
      - writing-a-kind.md
      - architecture.md
