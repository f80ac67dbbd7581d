# The settings of this pipeline. For your own recordings, set `dataset` to their folder.
dataset: simulated-scalp
task: null # all patients; patient-NAME for one
seed: 0
data_folder: pipelines/scalp/data

data:
  patients: [] # all
  simulated:
    patients: 10
    hours: 3

split:
  seed: 0
  validation: 0.2
  test: 0.2

prepare:
  montage: double-banana
  rate_hz: 256
  highpass_hz: 0.5
  lowpass_hz: 40
  notch_hz: 50

families: [ictalnet, multichannel-cnn, feature-ann, topomap-ensemble]

train:
  trials: 2
  steps: null # each family's own
  false_alarms_per_day: 5

# A hyperparameter that is set here is not searched. `eegops models --json` lists them.
models:
  ictalnet: {}
  multichannel-cnn: {}
  feature-ann:
    features: paper # ranking all 76 on every channel takes minutes for each hour of EEG
  topomap-ensemble: {}

ensemble:
  rule: mean

gate:
  floors:
    sensitivity: 0.8 # the share of seizures found
    specificity: 0.8
    false_alarms_per_day: 100
  measure: f1
  max_loss: 0.01
  require_gain: false
  require_judged: false
  seizure_free: []
  max_latency_ms: 250
  disturbances:
    gain: 0.1
    hum: 0.05
    noise: 0.05
    max_drop: 0.05
