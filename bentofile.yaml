service: serving.service:SeizureService
name: eegops
description: Seizure detection in EEG. Research software, not a medical device.
# eegops goes in as source: installing it would bring TensorFlow. The service adds the champion.
include:
  - /serving/
  - /src/eegops/
python:
  requirements_txt: serving/requirements.txt
  is_src_layout: true
  lock_packages: false
envs:
  # For the container alone. Elsewhere the service listens on loopback unless given --host.
  - name: BENTOML_HOST
    value: 0.0.0.0
  - name: BENTOML_DO_NOT_TRACK
    value: "true"
