# The flags of `eegops reproduce` for each paper. With none, it runs the paper's own budget.
# Without a --dataset, boonyakitanont downloads the paper's 24 CHB-MIT records.
papers:
  ullah: --quick
  san-segundo: --quick
  boonyakitanont: --quick
  topomap: --quick
jobs: 2
