# The scalp detector that ships as `pretrained`: `dvc repro pipelines/pretrained/dvc.yaml`.
stages:
  fetch:
    cmd: eegops data fetch
    # A folder is read where it lies. Its index holds each file's hash, so a change reruns the rest.
    always_changed: true
    params:
      - dataset
      - data
    outs:
      - data/raw:
          persist: true

  validate:
    cmd: eegops data validate
    deps:
      - data/raw
    params:
      - dataset
      - data
    outs:
      - data/checks

  windows:
    cmd: eegops data windows --jobs 2
    deps:
      - data/checks
      - data/raw
      - ../../src/eegops/dsp
    params:
      - dataset
      - data
      - split
    outs:
      - data/windows
      # Kept between runs, so that a group keeps its side when data is added.
      - data/splits:
          persist: true

  train:
    cmd: eegops train --model scalpnet --out bundles/scalpnet --report reports/scalpnet
    deps:
      - data/splits
      - data/windows
      - ../../src/eegops/models
      - ../../src/eegops/training
    params:
      - dataset
      - data
      - models
      - seed
      - split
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
