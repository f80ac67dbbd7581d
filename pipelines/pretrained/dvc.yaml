# The scalp detector that ships as `pretrained`: `dvc repro pipelines/pretrained/dvc.yaml`.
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
    cmd: eegops data windows --jobs 2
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

  train:
    cmd: eegops train --model scalpnet --jobs 2 --out bundles/scalpnet --report reports/scalpnet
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
      - models.scalpnet
      - prepare
      - seed
      - split
      - task
      - train
    outs:
      - bundles/scalpnet
    metrics:
      - reports/scalpnet/metrics.json:
          cache: false
    plots:
      - reports/scalpnet/confusion.csv:
          template: confusion
          x: actual
          y: predicted
      - reports/scalpnet/roc.csv:
          x: false_positive_rate
          y: sensitivity
      - reports/scalpnet/curve.csv:
          x: false_alarms_per_day
          y: sensitivity

  # DVC cannot see MLflow, so this always runs. A refusal fails it, and then nothing is exported.
  promote:
    cmd:
      - eegops promote --bundle bundles/scalpnet --report reports/promotion.json
      - eegops export bundles/scalpnet bundles/champion
    always_changed: true
    deps:
      - bundles/scalpnet
    params:
      - gate
    outs:
      - bundles/champion
      - reports/promotion.json:
          cache: false
