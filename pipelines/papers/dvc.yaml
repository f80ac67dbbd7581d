# The papers' tables beside ours: `dvc repro pipelines/papers/dvc.yaml`. An interrupted stage resumes.
stages:
  reproduce:
    foreach: ${papers}
    do:
      cmd: eegops reproduce ${key} ${item} --out reports/${key}
      outs:
        - reports/${key}/report.html
        - reports/${key}/results.csv:
            cache: false
