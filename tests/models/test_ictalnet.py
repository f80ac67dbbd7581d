import shutil

import numpy as np
import pytest

import eegops
from eegops.datasets.sources.scalp_simulator import write_scalp_recording
from eegops.recordings.channels import DOUBLE_BANANA, ELECTRODES
from tests.commands import error_of, run_json
from tests.tiny import SCALP, flags

TRAIN = "train", "--model", "ictalnet", "--trials", 1
FOCAL_PATIENT = 1


@pytest.fixture(scope="module")
def folder(tmp_path_factory, empty_mlflow_db):
    root = tmp_path_factory.mktemp("ictalnet")
    shutil.copy(empty_mlflow_db, root)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("EEGOPS_HOME", str(root))
        run_json(*TRAIN, "--dataset", "simulated-scalp", *flags(SCALP), "--out", root / "model")
    return root / "model"


def recording(onset_s=60, duration_s=180, **options):
    seizures = [] if onset_s is None else [eegops.Event(onset_s, 50)]
    options = {"patient": FOCAL_PATIENT, "recording": 9} | options
    write_scalp_recording("x.edf", duration_s, seizures, **options)
    return eegops.read("x.edf")


def events_at(detection, onset_s):
    return [e for e in detection.events if e.onset_s < onset_s + 30 < e.offset_s]


@pytest.mark.parametrize("onset_s", [0, 65, 130])
def test_a_seizure_is_found_wherever_it_lies(folder, onset_s):
    (event,) = events_at(eegops.load(folder).detect(recording(onset_s)), onset_s)
    assert event.duration_s < 80
    assert 0 < len(event.channels) < len(DOUBLE_BANANA)


def test_an_hours_end_is_predicted_as_its_start_is(folder):
    half = np.stack(recording(None, 1800).read())
    detection = eegops.load(folder).detect(np.tile(half, 2), 256, ELECTRODES)
    probability = detection.trace.probabilities[:, 1]
    np.testing.assert_allclose(probability[1830:3560], probability[30:1760], atol=1e-3)
    late = sum(event.onset_s >= 1800 for event in detection.events)
    assert late <= len(detection.events) - late


@pytest.mark.parametrize(
    "options",
    [
        {"labels": ELECTRODES[::-1], "rate_hz": 500},
        {"labels": DOUBLE_BANANA, "rate_hz": 200},
        {"labels": [name for name in ELECTRODES if name not in ("O1", "O2", "Fz", "Fp1")]},
    ],
)
def test_any_montage_order_and_rate_will_do(folder, options):
    assert events_at(eegops.load(folder).detect(recording(**options)), 60)


def test_a_flat_channel_counts_as_a_missing_one(folder):
    detector, signal = eegops.load(folder), np.stack(recording(labels=DOUBLE_BANANA).read())
    missing = detector.detect(signal[4:], 256, DOUBLE_BANANA[4:])
    signal[:4] = 0
    flat = detector.detect(signal, 256, DOUBLE_BANANA)
    np.testing.assert_allclose(flat.trace.probabilities, missing.trace.probabilities, atol=1e-4)


def patient_folder(folder, patients, labels=ELECTRODES):
    for patient in patients:
        for number in range(3):
            path = folder / f"sub-new{patient}" / f"{number}.edf"
            options = {"seed": 7, "patient": patient, "recording": number, "annotate": True}
            write_scalp_recording(path, 90, [eegops.Event(30, 30)], labels, **options)
    return folder


def test_fine_tuning_starts_from_the_model_and_inherits_what_it_saw(folder, mlflow_home):
    data = "--dataset", patient_folder(mlflow_home / "own", [0]), "--patient", "sub-new0"
    run = run_json(*TRAIN, *data, "--from", folder, "--set", "train.steps=1", "--out", "tuned")
    assert run["metrics"]["auroc"] > 0.9
    before, after = (eegops.load(bundle).manifest for bundle in (folder, "tuned"))
    assert after.model.networks[0].front_end == before.model.networks[0].front_end
    assert set(before.provenance.trained_groups) < set(after.provenance.trained_groups)


def test_fine_tuning_on_a_patient_that_the_model_knows_is_refused(folder, mlflow_home):
    other_split = flags(SCALP, {"split.seed": 1})
    error = error_of(*TRAIN, "--dataset", "simulated-scalp", *other_split, "--from", folder)
    assert "has seen patients" in error
    assert "--model ictalnet in place of --from" in error


def test_two_data_sets_with_different_channels_train_one_model(mlflow_home):
    one = patient_folder(mlflow_home / "one", [0, 1])
    two = patient_folder(mlflow_home / "two", [1, 2], ["C3-P3", "C4-P4"])
    run = run_json(*TRAIN, "--dataset", one, "--dataset", two, "--set", "train.steps=100")
    provenance = eegops.load(run["model_uri"]).manifest.provenance
    assert (len(provenance.trained_groups), len(provenance.tuned_groups)) == (1, 1)
    verdict = eegops.promote(run["run_id"], force_reason="a test")
    assert (verdict.name, verdict.promoted) == ("one_and_two-seizure", True)
