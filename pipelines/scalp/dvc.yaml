# Continuous scalp EEG, from a folder to a packaged champion: `dvc repro pipelines/scalp/dvc.yaml`.
vars:
  - workers: --jobs 2 # or more, or --ray HOST:PORT
stages:
  fetch:
    cmd: eegops data fetch --report data/recordings.json
    # DVC keeps no copy of the recordings. Their list holds each one's hash, so a change reruns the rest.
    always_changed: true
    params:
      - data
      - data_folder
      - dataset
    outs:
      - data/recordings.json

  validate:
    cmd: eegops data validate
    deps:
      - data/recordings.json
      - ../../src/eegops/datasets
      - ../../src/eegops/recordings
    params:
      - data_folder
    outs:
      - data/checks

  windows:
    cmd: eegops data windows ${workers}
    deps:
      - data/checks
      - data/recordings.json
      - ../../src/eegops/datasets
      - ../../src/eegops/dsp
      - ../../src/eegops/models
      - ../../src/eegops/recordings
      - ../../src/eegops/training
    params:
      - data_folder
      - families
      - models
      - prepare
      - split
      - task
    outs:
      - data/windows
      # A group keeps its set when data is added. Git versions this, so DVC never checks it out.
      - data/splits:
          cache: false
          persist: true

  # The rest of its inputs decide the windows, so another family's windows do not rerun it.
  train:
    foreach: ${families}
    do:
      cmd: eegops train --model ${item} --out bundles/families/${item} --report reports/${item} ${workers}
      deps:
        - data/recordings.json
        - data/splits
        - ../../src/eegops/datasets
        - ../../src/eegops/dsp
        - ../../src/eegops/evaluation
        - ../../src/eegops/inference
        - ../../src/eegops/models
        - ../../src/eegops/recordings
        - ../../src/eegops/training
      params:
        - data
        - data_folder
        - dataset
        - models.${item}
        - prepare
        - seed
        - split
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
        - reports/${item}/curve.csv:
            x: false_alarms_per_day
            y: sensitivity

  ensemble:
    cmd: eegops ensemble --bundles bundles/families --out bundles/ensemble --report reports/ensemble ${workers}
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
      - reports/ensemble/curve.csv:
          x: false_alarms_per_day
          y: sensitivity

  # DVC cannot see MLflow or BentoML, so the last two stages always run. Repeating them changes nothing.
  promote:
    cmd: eegops promote --bundle bundles/ensemble --pipeline --report reports/promotion.json ${workers}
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
