# The flags of `eegops reproduce` for each paper. With none, it runs the paper's own budget.
# Without a --dataset, boonyakitanont downloads the paper's 24 CHB-MIT records.
papers:
  ullah: --quick --jobs 2
  san-segundo: --quick --jobs 2
  boonyakitanont: --quick --jobs 2
  topomap: --quick --jobs 2

# Settings for every paper. DVC watches these keys, so leave them in.
seed: 0
data_folder: null
data: {}
split: {}
prepare: {}
train: {}
