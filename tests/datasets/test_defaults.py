import pytest

from eegops.datasets.defaults import UsedDataset, choose_dataset, save_last_use
from eegops.errors import EegopsError
from eegops.reporting import command_line, logged_progress
from eegops.settings import load_settings

CONTINUOUS = {"takes": ["continuous"]}
SCALPNET = CONTINUOUS | {"family": "scalpnet", "family_default": "simulated-scalp"}


def use_ward(home, continuous=True):
    (home / "ward").mkdir()
    save_last_use(UsedDataset("ward", (str(home / "ward"),), continuous), load_settings().workspace)
    return str(home / "ward")


def test_named_data_wins_and_needs_no_comment(home, reported):
    use_ward(home)
    assert choose_dataset("uci", load_settings(), prefer_own=True, **SCALPNET) == "uci"
    assert choose_dataset(None, load_settings({"dataset": "bonn"}), prefer_own=True) == "bonn"
    assert reported() == ""


def test_the_users_folder_is_preferred_until_the_default_is_fetched(home, reported):
    ward, settings = use_ward(home), load_settings()
    assert choose_dataset(None, settings, prefer_own=True) == ward
    assert reported() == "Using 'ward', which this workspace used last.\n"
    settings.workspace.raw("bonn").mkdir(parents=True)
    assert choose_dataset(None, settings, prefer_own=True) == "bonn"


def test_the_default_says_how_to_name_the_data_used_last(home, reported):
    ward = use_ward(home)
    assert choose_dataset(None, load_settings()) == "bonn"
    assert reported().endswith(f"add dataset={ward!r}\n")
    with command_line(logged_progress):
        choose_dataset(None, load_settings())
    assert reported().endswith("add --dataset ./ward\n")


def test_a_family_that_cannot_use_the_default_takes_the_data_used_last_or_its_own(home, reported):
    assert choose_dataset(None, load_settings(), **SCALPNET) == "simulated-scalp"
    assert "its own default, 'simulated-scalp'. Choose another with `dataset`." in reported()
    ward = use_ward(home)
    assert choose_dataset(None, load_settings(), **SCALPNET) == ward
    assert "scalpnet cannot use 'bonn', so it takes 'ward'" in reported()
    assert choose_dataset(None, load_settings({"dataset": "uci"}), **SCALPNET) == "simulated-scalp"


def test_a_trained_model_takes_the_settings_data_or_else_that_used_last(home):
    ward = use_ward(home)
    assert choose_dataset(None, load_settings(), **CONTINUOUS) == ward
    assert choose_dataset(None, load_settings({"dataset": "uci"}), **CONTINUOUS) == "uci"


def test_a_trained_model_with_no_suitable_data_asks_for_some(home):
    use_ward(home, continuous=False)
    with pytest.raises(EegopsError, match="with dataset=FOLDER"):
        choose_dataset(None, load_settings(), **CONTINUOUS)
    with command_line(logged_progress), pytest.raises(EegopsError, match="with --dataset FOLDER"):
        choose_dataset(None, load_settings(), **CONTINUOUS)
