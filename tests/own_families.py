"""A user's family in files. It imports one module at the top, and another inside a method."""

import shlex
from pathlib import Path

from eegops.files import sha256_file
from eegops.settings import load_settings
from eegops.tracking.references import resolve
from eegops.tracking.store import open_store
from tests.tiny import SHORT

FILES = {
    "net.py": """\
import eegops
from sizes import units


class Net(eegops.Family):
    name = "lab-net"

    class Params(eegops.TrainingParams):
        stride: int = 32

    def network(self, params, shape, classes):
        from blocks import Power
        from keras import Input, Sequential, layers

        pool = layers.AveragePooling1D(params.stride, data_format="channels_first")
        head = [layers.Flatten(), layers.Dense(units()), layers.Dense(classes)]
        return Sequential([Input(shape), Power(), pool, *head])
""",
    "sizes.py": """\
import functools

UNITS = 3


@functools.cache
def units():
    return UNITS
""",
    "blocks.py": """\
import keras


class Power(keras.layers.Layer):
    def call(self, inputs):
        return keras.ops.abs(inputs) * 1.0
""",
}
TINY = SHORT | {"train.steps": 10}


def write_family(folder, files=FILES):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return f"{folder / 'net.py'}:Net"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def weights(model):
    """The hash of its Keras weights. tf2onnx may order one graph's reshapes in two ways."""
    return sha256_file(resolve(model).bundle.folder / "keras/network.weights.h5")


def logged(run_id):
    """A run's tags, the arguments of its rebuild command, and its logged source by file."""
    client = open_store(load_settings().workspace).client
    tags = client.get_run(run_id).data.tags
    folder = Path(client.download_artifacts(run_id, "source"))
    texts = {p.relative_to(folder).as_posix(): p.read_text() for p in folder.rglob("*.py")}
    return tags, shlex.split(tags["command"])[1:], texts
