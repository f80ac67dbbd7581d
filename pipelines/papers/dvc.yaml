# The papers' tables beside ours: `dvc repro pipelines/papers/dvc.yaml`. An interrupted stage resumes.
stages:
  reproduce:
    foreach: ${papers}
    do:
      cmd: eegops reproduce ${key} ${item} --out reports/${key}
      params:
        - data
        - data_folder
        - prepare
        - seed
        - split
        - train
      outs:
        - reports/${key}/report.html:
            cache: false
        - reports/${key}/results.csv:
            cache: false
