import subprocess
import sys

import pytest

from eegops.errors import EegopsError
from eegops.models.families import families, get_family, hyperparameters
from eegops.settings import load_settings


def test_listing_the_families_does_not_import_tensorflow():
    code = (
        "import sys, eegops.training.worker; from eegops.models.families import families; "
        "print(len(families()), 'tensorflow' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "7 False\n"


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("scalpnet", "straddling", "drop"),
        ("scalpnet", "overlap", 0.5),
        ("scalpnet", "even_groups", True),
        ("p1dcnn", "overlap", 0.5),
    ],
)
def test_a_setting_that_would_be_ignored_is_refused(name, key, value):
    family, setting = get_family(name), f"models.{name}.{key}"
    with pytest.raises(EegopsError, match=f"'{setting}' would have no effect"):
        hyperparameters(family, load_settings({setting: value}))
    # A model that an earlier release trained with this value can still be fine-tuned.
    hyperparameters(family, load_settings(), **{key: value})


def test_disturbed_copies_cannot_be_drawn_where_none_are_stored():
    family, settings = get_family("ictalnet"), load_settings({"models.ictalnet.disturbed": 0.3})
    assert hyperparameters(family, settings).disturbed == 0.3
    with pytest.raises(EegopsError, match=r"'models\.ictalnet\.disturbed' would have no effect"):
        hyperparameters(family, settings, **family.continuous_defaults)


@pytest.mark.parametrize("name", families())
def test_every_default_may_be_written_out(name):
    defaults = get_family(name).Params()
    settings = load_settings({"models": {name: defaults.model_dump(mode="json")}})
    assert hyperparameters(get_family(name), settings) == defaults
