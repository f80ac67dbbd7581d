import shlex
import shutil

from tests.bundles import make_bundle, scalp_task, short_task
from tests.commands import run_json
from tests.gate.gate_steps import NAME, logged, promote, store
from tests.terminal import WIDTH, on_terminal


def next_command():
    return run_json("status")["next"]["command"]


def test_it_leads_from_an_empty_workspace_to_a_champion_and_round_again(mlflow_home):
    assert next_command() == "eegops review FOLDER"
    task = scalp_task(mlflow_home / "scalp")
    run_json("data", "fetch", "./scalp")
    found = run_json("status")
    assert [found["data"][key] for key in ("recordings", "groups", "seizures")] == [5, 5, 5]
    assert found["next"]["command"] == "eegops train --from pretrained --dataset ./scalp"

    good = logged(make_bundle(mlflow_home / "good", task))
    logged(make_bundle(mlflow_home / "deaf", task, threshold_uv=500))
    found = run_json("status")
    assert (found["runs"], found["best_run"]["run_id"], found["champion"]) == (2, good, None)
    assert found["next"]["command"] == f"eegops promote {good[:8]}"

    run_json(*shlex.split(found["next"]["command"])[1:])
    shown = on_terminal("status")
    assert "  5 recording(s) of 5 patient(s), with 5 seizure(s)" in shown
    assert any(line.startswith("Champion: scalp-seizure version 1 (") for line in shown)
    assert shown[-1] == "  eegops detect FOLDER --model scalp-seizure"
    for command in ("compare", "registry"):
        shown = on_terminal(command)
        assert max(len(line) for line in shown if line.startswith("─")) <= WIDTH
        assert any(good[:8] in line.split() for line in shown)

    scalp_task(mlflow_home / "scalp", patients=6)
    assert run_json("status")["data"]["changed"]
    assert next_command().startswith("eegops train --model ")

    shutil.rmtree(mlflow_home / "scalp")
    assert "There is no folder" in run_json("status")["data"]["problem"]


def test_it_does_not_send_a_refused_run_through_the_gate_again(mlflow_home):
    task = short_task(mlflow_home / "short")
    logged(make_bundle(mlflow_home / "deaf", task, threshold_uv=500))
    run_json("promote", exit_code=1)
    step = run_json("status", NAME)["next"]
    assert "The gate refused the best run for sensitivity" in step["why"]
    assert step["command"] == "eegops models"


def test_a_folder_whose_labels_were_read_is_the_data(home):
    scalp_task(home / "ward", patients=3)
    assert "eegops data labels FOLDER" in run_json("status")["next"]["why"]
    run_json("data", "labels", "./ward")
    assert next_command() == "eegops train --from pretrained --dataset ./ward"
    assert run_json("data", "validate")["dataset"] == "ward"

    short_task(home / "short")
    run_json("data", "labels", "./short")
    assert next_command() == "eegops train --model ictalnet --dataset ./short"


def test_a_champion_is_shown_although_its_experiment_was_deleted(mlflow_home):
    promote(make_bundle(mlflow_home / "good", short_task(mlflow_home / "short")))
    champion = run_json("status")["champion"]
    assert (champion["name"], champion["version"]) == (NAME, 1)
    store().client.delete_experiment(store().experiment_id(NAME))
    found = run_json("status")
    assert (found["best_run"], found["champion"]) == (None, champion)
