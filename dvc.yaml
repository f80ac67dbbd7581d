# Short single-channel recordings, from download to a packaged champion. Run it with `dvc repro`.
stages:
  fetch:
    cmd: eegops data fetch
    params:
      - dataset
      - data
    outs:
      - data/raw/${dataset}:
          persist: true

  validate:
    cmd: eegops data validate
    deps:
      - data/raw/${dataset}
    outs:
      - data/checks/${dataset}

  windows:
    cmd: eegops data windows --jobs 2
    deps:
      - data/checks/${dataset}
      - data/raw/${dataset}
      - src/eegops/dsp
    params:
      - families
      - prepare
      - split
      - task
    outs:
      - data/windows/${dataset}
      # Kept between runs, so that a group keeps its side when data is added.
      - data/splits/${dataset}:
          persist: true

  train:
    foreach: ${families}
    do:
      cmd: eegops train --model ${item} --out bundles/families/${item} --report reports/${item}
      deps:
        - data/splits/${dataset}
        - data/windows/${dataset}
        - src/eegops/models
        - src/eegops/training
      params:
        - models.${item}
        - prepare
        - seed
        - task
        - train
      outs:
        - bundles/families/${item}
      metrics:
        - reports/${item}/metrics.json:
            cache: false
      plots:
        - reports/${item}/confusion.csv:
            template: confusion
            x: actual
            y: predicted
        - reports/${item}/roc.csv:
            x: false_positive_rate
            y: sensitivity

  ensemble:
    cmd: eegops ensemble --bundles bundles/families --out bundles/ensemble --report reports/ensemble
    deps:
      - bundles/families
    params:
      - ensemble
      - families
    outs:
      - bundles/ensemble
    metrics:
      - reports/ensemble/metrics.json:
          cache: false
    plots:
      - reports/ensemble/confusion.csv:
          template: confusion
          x: actual
          y: predicted
      - reports/ensemble/roc.csv:
          x: false_positive_rate
          y: sensitivity

  # DVC cannot see MLflow or BentoML, so the last two stages always run. Repeating them changes nothing.
  promote:
    cmd: eegops promote --bundle bundles/ensemble --pipeline --report reports/promotion.json
    always_changed: true
    deps:
      - bundles/ensemble
    params:
      - gate
    outs:
      - reports/promotion.json:
          cache: false

  package:
    cmd: eegops package --pipeline
    always_changed: true
    deps:
      - reports/promotion.json
