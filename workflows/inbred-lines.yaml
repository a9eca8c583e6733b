# yaml-language-server: $schema=workflow.schema.json
#
# Inbred lines, such as the BXD mice: few samples, two genotypes and no missing calls. That is what
# the bounds of FastANOVA and COE need, and they give the same result as the exhaustive scan.
#
# For your own data, drop the first step and add:
#   inputs:
#     lines: genotypes.txt
# and give each scan `pheno`, with `row_aligned: true` if the table has no IDs.

out: ../demo/inbred-lines

steps:
  - name: lines
    command: simulate
    inbred: true
    missing_rate: 0
    samples: 200
    variants: 600
    main_effects: 0
    seed: 3

  # Neighbouring markers are often almost the same.
  - name: linked
    command: similarity
    genotypes: $lines
    measure: smc
    min_statistic: 0.95

  - name: singles
    command: assoc
    genotypes: $lines
    trait: height
    test: anova
    permutations: 100

  # The best pairs, and the best of each permutation.
  - name: pairs
    command: epistasis
    genotypes: $lines
    trait: height
    test: anova
    method: fastanova
    rank: statistic
    permutations: 100
    no_pooled: true
    top: 100

  # The critical value alone, for which the most can be pruned.
  - name: threshold
    command: epistasis
    genotypes: $lines
    trait: disease
    method: coe
    rank: statistic
    permutations: 100
    critical_only: true
    top: 100

  - command: report
    folder: $pairs
