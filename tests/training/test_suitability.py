import pytest

from eegops.models.families import get_family
from eegops.settings import load_settings
from eegops.training.suitability import choose_preparation
from tests.bundles import scalp_task

CHANGED = {"prepare.highpass_hz": 1, "prepare.lowpass_hz": 28, "prepare.montage": "average"}


@pytest.mark.parametrize(
    ("family", "settings", "unused"),
    [
        ("scalpnet", CHANGED, "does not use prepare.montage, prepare.highpass_hz."),
        ("scalpnet", {"prepare.notch_hz": 50}, ""),
        ("feature-ann", {"prepare.highpass_hz": 1}, ""),
    ],
)
def test_a_changed_setting_that_the_family_overrules_is_named(
    home, reported, family, settings, unused
):
    task = scalp_task(home / "scalp", patients=3)
    reported()
    choose_preparation(get_family(family), task, load_settings(settings))
    assert reported().partition("itself, and ")[2].strip() == unused
