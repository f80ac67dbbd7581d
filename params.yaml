# The settings of this workspace and of dvc.yaml. Any key can be overridden with --set key=value.
dataset: bonn
task: null # the data set's own: AB-CD-E on Bonn
seed: 0
data_folder: null # data/, where the stages of dvc.yaml expect it

data:
  patients: [] # all

split:
  seed: 0
  validation: 0.2
  test: 0.2

prepare:
  notch_hz: 50

families: [p1dcnn, transform-cnn, feature-ann, ictalnet]

train:
  trials: 4
  steps: null # each family's own

# A hyperparameter that is set here is not searched. `eegops models --json` lists them.
models:
  p1dcnn: {}
  transform-cnn:
    input: fourier # `emd` and `all` take minutes a trial on Bonn
  feature-ann: {}
  ictalnet: {}

ensemble:
  rule: mean

gate:
  floors:
    sensitivity: 0.8
    specificity: 0.8
  measure: f1
  max_loss: 0.01
  require_gain: false
  max_latency_ms: 250
  disturbances:
    gain: 0.1
    hum: 0.05
    noise: 0.05
    max_drop: 0.05
