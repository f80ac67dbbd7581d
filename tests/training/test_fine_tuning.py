"""Fine-tuning refuses only the hyperparameters that would change the parent model."""

from pathlib import Path

import pytest

import eegops
from eegops.dsp.steps import Layout
from eegops.inference.bundle import open_bundle
from eegops.models.families import get_family
from eegops.recordings.channels import DOUBLE_BANANA
from eegops.training.fine_tuning import ParentModel, is_same_model
from tests.tiny import SCALP

STORED = Path(__file__).parents[1] / "compatibility" / "stored"


@pytest.mark.parametrize(
    ("name", "for_training", "for_the_model"),
    [
        (
            "scalpnet",
            {"artefact_share": 0.5, "discharge_share": 0.2, "crop_steps": 16, "seizure_focus": 0},
            {"units": 24, "members": 2},
        ),
        (
            "ictalnet",
            {"gain_spread": 0.2, "dropped_channels": 0.2, "copies": 2, "dropout": 0.1},
            {"top_hz": 40, "units": 8, "without": ("shape",), "attention": False},
        ),
        (
            "p1dcnn",
            {"flip_sign": False, "noise": 0.1},
            {"variant": "M1", "scheme": 2, "normalisation": "window"},
        ),
        ("multichannel-cnn", {"augment": False, "dropout": 0.5}, {}),
        ("topomap-ensemble", {"background": "before-seizures"}, {"map_size": 8}),
        ("transform-cnn", {}, {"input": "raw"}),
        ("feature-ann", {}, {"compress": False, "features": "paper"}),
    ],
)
def test_settings_for_training_alone_leave_the_model_the_same(name, for_training, for_the_model):
    family = get_family(name)
    layout = Layout(256, DOUBLE_BANANA[:4])
    if name == "scalpnet":
        layout = Layout(64, DOUBLE_BANANA[:4])
    elif name == "p1dcnn":
        layout = Layout(256, ("#1",))

    def is_same(**changes):
        return is_same_model(family, family.Params(), family.Params(**changes), layout, 1024, 2)

    assert is_same(**for_training)
    assert not [key for key, value in for_the_model.items() if is_same(**{key: value})]


def test_the_pretrained_model_is_fine_tuned_with_other_augmentation(mlflow_home):
    def fine_tune(**overrides):
        settings = {f"models.scalpnet.{key}": value for key, value in overrides.items()}
        settings |= SCALP | {"train.steps": 1}
        return eegops.train(
            None, "simulated-scalp", trials=1, start_from="pretrained", settings=settings
        )

    with pytest.raises(eegops.EegopsError, match=r"scalpnet\.units belongs to .* `start_from`"):
        fine_tune(artefact_share=0.5, units=8)
    run = fine_tune(artefact_share=0.5, members=3)
    (network,) = eegops.load(run.model_uri).manifest.model.networks
    assert network.hyperparameters["artefact_share"] == 0.5


def test_the_weights_of_a_stored_scalpnet_still_load():
    parent = ParentModel(open_bundle(STORED / "version-2" / "scalpnet"))
    family = get_family(parent.bundle.manifest.family)
    network = family.network(family.Params(**parent.defaults(family)), (1, 7, 121), 2)
    network.load_weights(parent.weights("network"))
