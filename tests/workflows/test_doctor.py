from tests.commands import run_json


def test_doctor_names_each_problem_and_its_remedy(home, monkeypatch):
    monkeypatch.setenv("EEGOPS_DATA_MIRROR", str(home / "nowhere"))
    (home / "optuna.db").write_text("not a database" * 20)
    checks = run_json("doctor", exit_code=1)["checks"]
    problems = {c["name"]: c["detail"] for c in checks if c["result"] == "problem"}
    assert problems.keys() - {"disk"} == {"mirror", "optuna"}
    assert "Move it away" in problems["optuna"]
