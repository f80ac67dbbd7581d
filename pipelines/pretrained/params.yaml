# With the whole databases, set `dataset: [chbmit, siena]`, and list any seizure-free folders too.
dataset:
  - $EEGOPS_DATA_MIRROR/scalp/chbmit-18ch
  - $EEGOPS_DATA_MIRROR/scalp/chbmit-23ch-clips
  - $EEGOPS_DATA_MIRROR/scalp/chbmit-2ch-continuous
  - $EEGOPS_DATA_MIRROR/scalp/chbmit-native-edf
  - $EEGOPS_DATA_MIRROR/scalp/siena-17ch
  - $EEGOPS_DATA_MIRROR/seizure-free/children
  - $EEGOPS_DATA_MIRROR/seizure-free/eegmmidb
  - $EEGOPS_DATA_MIRROR/seizure-free/guinea-bissau
  - $EEGOPS_DATA_MIRROR/seizure-free/mumtaz
  - $EEGOPS_DATA_MIRROR/seizure-free/sleep
task: null
seed: 0
data_folder: pipelines/pretrained/data

data:
  name: public-scalp
  limits:
    - >-
      Never measured: long monitoring, deep sleep, newborns, intensive care, and intracranial EEG.
      Its background is recordings of a few minutes, mostly of people at rest.
    - >-
      The scores here are of a few people. docs/detector.md has those of its recipe, cross-validated
      with people and with whole sites held out. A new site often raises several times more false
      alarms, and a patient between seizures more than a healthy person.
    - >-
      Its seizures come from two databases and nearly all of its background from five others, so it
      may partly tell databases apart.
    - >-
      It can miss a short seizure, and one whose rhythm does not evolve. A live alarm comes well
      after the onset.
  credits:
    chbmit-18ch: &chbmit
      terms: "CHB-MIT Scalp EEG Database 1.0.0: Open Data Commons Attribution License 1.0."
      citation: >-
        Guttag J (2010), PhysioNet, doi:10.13026/C2K01R. Shoeb A (2009), Application of Machine
        Learning to Epileptic Seizure Onset Detection and Treatment, PhD thesis, MIT. Goldberger A
        and others (2000), PhysioBank, PhysioToolkit, and PhysioNet, Circulation 101(23):e215-e220.
    chbmit-23ch-clips: *chbmit
    chbmit-2ch-continuous: *chbmit
    chbmit-native-edf: *chbmit
    siena-17ch:
      terms: "Siena Scalp EEG Database 1.0.0: CC BY 4.0; cut into clips, filtered and resampled."
      citation: >-
        Detti P (2020), PhysioNet, doi:10.13026/5d4a-j060. Detti P, Vatti G, Zabalo Manrique de
        Lara G (2020), Processes 8(7):846.
    children:
      terms: "EEG data for ADHD / Control children: Creative Commons Attribution; rescaled."
      citation: >-
        Nasrabadi AM, Allahverdy A, Samavati M, Mohammadi MR (2020), IEEE DataPort,
        doi:10.21227/rzfh-zn36.
    eegmmidb:
      terms: "EEG Motor Movement/Imagery Dataset 1.0.0: Open Data Commons Attribution License 1.0."
      citation: >-
        Schalk G and others (2004), BCI2000, IEEE Trans Biomed Eng 51(6):1034-1043; PhysioNet,
        doi:10.13026/C28G6P.
    guinea-bissau:
      terms: "EEG data from Guinea-Bissau and Nigeria: CC BY 4.0; excerpts."
      citation: van Hees V, Otte W and others (2018), Zenodo record 1252141; doi:10.1101/324954.
    mumtaz:
      terms: "MDD Patients and Healthy Controls EEG Data (New): CC BY 4.0; excerpts, resampled."
      citation: Mumtaz W (2016), figshare, doi:10.6084/m9.figshare.4244171.v2.
    sleep:
      terms: "LODE, The Language of Dreams: CC BY 4.0; excerpts, resampled."
      citation: >-
        Elce V, Bergamo D, Avvenuti G, Bellesi M, Bernardi G, figshare,
        doi:10.6084/m9.figshare.22147085.v1.

split:
  seed: 0
  validation: 0.2
  test: 0.1 # enough for the gate; the detector's figures come from cross-validation

prepare: {} # scalpnet has its own rate and filters

families: [scalpnet]

train:
  trials: 1 # the defaults, which are what was cross-validated
  steps: null
  false_alarms_per_day: 5
  candidates_per_day: 40
  decision_folds: 4 # one validation set alone gives an unsteady threshold

models:
  scalpnet:
    members: 3
    steps: 3200
    discharge_share: 0.1
    gain_spread: 1.2 # so wide that the amplifier's gain says little
    bad_electrode_share: 0.15
    artefact_size: 2 # with no gain to go by, a quiet site's artefacts look larger

gate:
  floors:
    sensitivity: 0.5 # with three held-out patients, one whose seizures are invisible costs a third
    specificity: 0.99
    false_alarms_per_day: 24
  require_judged: true
