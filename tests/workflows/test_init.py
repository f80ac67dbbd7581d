import pytest

from tests.commands import error_of, run_json
from tests.processes import call


def test_init_makes_a_quiet_workspace_and_replaces_nothing(home):
    (home / "new").mkdir()
    (home / "new" / ".gitignore").write_text("mine")
    run_json("init", "new")
    assert "analytics = false" in (home / "new" / ".dvc" / "config").read_text()
    assert "src/" not in (home / "new" / "pipelines" / "scalp" / "dvc.yaml").read_text()
    assert (home / "new" / ".gitignore").read_text().startswith("mine\n")
    (home / "new" / "params.yaml").write_text("seed: 5")
    assert "would be replaced" in error_of("init", "new")
    assert (home / "new" / "params.yaml").read_text() == "seed: 5"


def test_git_is_kept_from_the_empty_outputs_of_a_first_checkout(home, monkeypatch):
    """DVC refuses to finish a stage whose output git tracks."""

    def unignored():
        return set(call("git", "ls-files", "--others", "--exclude-standard", cwd="new").split())

    monkeypatch.setenv("DVC_SITE_CACHE_DIR", str(home / "dvc"))
    run_json("init", "new")
    before = unignored()
    call("dvc", "checkout", cwd="new")
    assert (home / "new/reports/ensemble/roc.csv").read_text() == ""
    assert unignored() == before


@pytest.mark.slow
def test_of_the_data_git_sees_only_the_splits(home):
    (home / ".gitignore").write_text("data/\n")
    run_json("init", ".")
    splits = {"data/splits/a/x.json", "pipelines/scalp/data/splits/a/x.json"}
    for name in (*splits, "data/raw/a/x.edf", "pipelines/scalp/data/x.json", ".eegops/splits/x"):
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).touch()
    seen = call("git", "ls-files", "--others", "--exclude-standard").split()
    assert {name for name in seen if "/x" in name} == splits
