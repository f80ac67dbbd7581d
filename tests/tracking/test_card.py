import json
import re
import subprocess
import sys

from eegops.tracking.card import card_markdown, model_card
from eegops.tracking.references import resolve
from tests.bundles import make_bundle, make_ensemble, scalp_task, short_task, split_of
from tests.commands import run, run_json


def test_the_card_tells_data_split_scores_members_limits_and_command(home):
    task = scalp_task(home / "scalp")
    members = [make_bundle(home / f"member{slope}", task, slope=slope) for slope in (4, 8)]
    bundle = make_ensemble(home / "ensemble", task, members)
    card = json.loads(json.dumps(model_card(bundle), allow_nan=False))

    (patient,) = split_of(task).test
    assert card["data"]["sha256"] == task.dataset.digest
    assert [card["split"][f"{name}_groups"] for name in ("train", "validation", "test")] == [
        3,
        1,
        1,
    ]
    assert card["scores"]["metrics"] == bundle.scores()["test"]["metrics"]
    assert card["scores_by_patient"][patient]["event_sensitivity"] == 1
    assert [member["name"] for member in card["members"]] == ["member0", "member1"]
    text = card_markdown(card)
    assert text.startswith("# ensemble on scalp seizure (simulated EEG)")
    for expected in (task.dataset.terms, card["rebuild"]["command"], f"| {patient} |", "medical"):
        assert expected in text


def test_users_text_stays_text(home):
    origin = {"terms": "<img src=x> | [a](b)\n# c", "simulated": False}
    bundle = make_bundle(home / "model", short_task(home / "short"), origin=origin)
    text = card_markdown(model_card(bundle))
    assert r"&lt;img src=x&gt; \| \[a\](b) # c" in text
    assert "simulated" not in text


def test_a_bare_bundle_gives_its_card_without_mlflow_or_data_sets(home):
    bundle = make_bundle(home / "model", short_task(home / "short"))
    assert run_json("card", bundle.folder)["bundle_sha256"] == bundle.manifest.digest
    assert "## Scores on held-out groups" in run("card", bundle.folder).stdout
    code = (
        "import sys; "
        "from eegops.tracking.card import model_card; "
        "from eegops.tracking.references import choose_model; "
        "[model_card(choose_model(name).bundle) for name in ('model', 'pretrained')]; "
        "choose_model(None, or_pretrained=True); "
        "print(sorted({'mlflow', 'eegops.datasets'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_events_lead_and_each_score_says_what_it_counts():
    card = model_card(resolve("pretrained").bundle)
    table = (
        card_markdown(card).partition("| measure | score (95% interval) |\n")[2].split("\n\n")[0]
    )
    scores = dict(
        row.removesuffix(" |").split(" | ") for row in table.replace("| ", "", 1).split("\n| ")[1:]
    )
    metrics = card["scores"]["metrics"]
    assert next(iter(scores)) == "event sensitivity, mean over patients"
    low, high = card["scores"]["intervals"]["sensitivity"]
    assert scores["window sensitivity"] == f"{metrics['sensitivity']:.3f} ({low:.3f}-{high:.3f})"
    assert scores["event F1, mean over patients"] == f"{metrics['event_f1']:.3f}"
    assert [name for name in scores if name.startswith("false")] == ["false alarms a day, pooled"]
    assert all(re.search("window|patients|median|pooled", name) for name in scores)
