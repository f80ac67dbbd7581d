"""Raters in a comparison."""

import pandas as pd

import eegops
from eegops.recordings.formats.edf_writer import write_edf
from eegops.recordings.recording import Event
from eegops.recordings.szcore import write_events
from tests.bundles import RATE_HZ, SCALP_CHANNELS, make_bundle, scalp_signal, scalp_task
from tests.commands import run, run_json
from tests.datasets.sample_folders import manifest


def test_each_rater_and_the_models_are_scored_against_the_other_raters(mlflow_home):
    """The EEG has rhythms at 20 and 320 s. Ann marks both, and Bob only the first."""
    rows = []
    for n in range(2):
        minutes = [
            scalp_signal(seizure_s=None if m % 5 else (20, 40), seed=10 * n + m + 50)
            for m in range(10)
        ]
        write_edf(mlflow_home / f"ward/q{n}.edf", minutes, SCALP_CHANNELS, RATE_HZ)
        rows += [f"q{n}.edf,q{n},{marks}" for marks in ("20,40,Ann", "320,340,Ann", "20,40,Bob")]
        write_events(mlflow_home / f"found/q{n}_events.tsv", [Event(322, 10)], 600, None)
    manifest(mlflow_home / "ward", "file,patient,onset,offset,rater", *rows)
    make_bundle(mlflow_home / "model", scalp_task(mlflow_home / "scalp"))
    model = run_json("evaluate", "--model", "model", "--dataset", "ward")["run_id"]
    run_json("score", "ward", "found", "--name", "vendor")

    comparison = eegops.compare(model, "vendor", report="report")
    assert [one.metrics["event_sensitivity"] for one in comparison.models] == [1, 0]
    assert [one.metrics["pooled_false_alarms_per_day"] for one in comparison.models] == [0, 0]
    table = pd.read_csv("report/raters.csv")
    assert list(table.against) == ["Bob"] * 3 + ["Ann"] * 3
    assert list(table.scored) == [
        "rater Ann",
        "logistic",
        "vendor",
        "rater Bob",
        "logistic",
        "vendor",
    ]
    assert list(table.seizures) == [2] * 3 + [4] * 3
    assert list(table.event_sensitivity) == [1, 1, 0, 0.5, 1, 0.5]
    # Two false alarms, in twice 600 s less the 100 s around Bob's seizure.
    assert list(table.pooled_false_alarms_per_day.round()) == [173] * 3 + [0] * 3
    assert "rater Bob" in (mlflow_home / "report/index.html").read_text()
    assert "rater Ann" in run("compare", model, "vendor").stdout
    assert run_json("compare", model, "vendor")["raters"][0]["against"] == ["Bob"]
