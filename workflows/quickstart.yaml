# yaml-language-server: $schema=workflow.schema.json
#
# Simulate a case/control study in which one pair of variants interacts, and find that pair.
#   chunkstat run workflows/quickstart.yaml

out: ../demo

steps:
  - name: study
    command: simulate
    samples: 1000
    variants: 2000
    main_effects: 0

  - name: pairs
    command: epistasis
    genotypes: $study
    trait: disease
    permutations: 1000
    top: 1000

  - command: report
    folder: $pairs
