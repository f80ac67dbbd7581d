"""What an import makes of a spec, a file and a graph, before anything is logged."""

import pickle
import zipfile
from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper
from onnx.external_data_helper import set_external_data

from eegops import EegopsError
from eegops.workflows.importing.onnx_file import read_graph
from eegops.workflows.importing.spec import Spec, load_spec
from tests.imports import CHANNELS, SPEC, Graph, detector_of, expected, logits, network
from tests.imports import swelling_noise as noise


def probability(path, **spec):
    """Of one window of noise, which must be what the network gives for it."""
    return detector_of(path, **spec).predict(noise(4), 32, CHANNELS).probabilities["seizure"]


@pytest.mark.parametrize("logit", [False, True])
@pytest.mark.parametrize("layout", ["", "t", "c", "tc", "ct"])
def test_one_output_a_window_is_read_in_every_layout(layout, logit):
    path = network(layout=layout, logit=logit)
    found = probability(path, output="logit" if logit else "probability")
    assert found == pytest.approx(expected(noise(4)), abs=1e-6)


@pytest.mark.parametrize("logit", [False, True])
@pytest.mark.parametrize("layout", ["t", "tc", "ct"])
def test_an_output_for_each_time_step_is_read_in_every_layout(layout, logit):
    path, signal = network(steps=16, layout=layout, logit=logit), noise(4)
    central = np.mean([expected(signal[:, at : at + 8]) for at in range(48, 80, 8)])
    found = probability(path, output="logit" if logit else "probability")
    assert found == pytest.approx(central, abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "dtype", "to_window", "spec"),
    [
        ([1, 2, 128], TensorProto.FLOAT, [1, 2, 128], {}),
        ([8, 2, 128], TensorProto.FLOAT, [8, 2, 128], {}),
        (["n", 2, 128], TensorProto.FLOAT, [1, 2, 128], {}),  # traced with a batch of one
        (["n", "c", "s"], TensorProto.DOUBLE, [0, 2, 128], {}),
        (["n", 1, 2, 128], TensorProto.FLOAT, [0, 2, 128], {}),
        (["n", 256], TensorProto.FLOAT, [0, 2, 128], {"input_axes": ["channels", "samples"]}),
        (["n", 128, 2], TensorProto.FLOAT, None, {"input_axes": ["samples", "channels"]}),
    ],
)
def test_every_kind_of_input_gets_its_channels_in_order(shape, dtype, to_window, spec):
    graph, signal = Graph(), noise(20)
    floats = graph("Cast", "eeg", to=TensorProto.FLOAT)
    if to_window:
        window = graph("Reshape", floats, to_window)
    else:
        window = graph("Transpose", floats, perm=[0, 2, 1])
    second = graph("Slice", window, [1], [2], [1])
    path = graph.save(shape, [graph("Sigmoid", logits(graph, second))], dtype)
    found = detector_of(path, **spec).detect(signal, 32, CHANNELS).probability
    assert found == pytest.approx(
        [expected(signal[1, 32 * k :][:128]) for k in range(17)], abs=1e-6
    )


def test_a_network_that_mixes_its_batch_gets_one_window_at_a_time():
    graph, signal = Graph(), noise(10)
    mixed = graph("ReduceMean", logits(graph, "eeg"), axes=[0])
    both = graph("Mul", graph("Add", mixed, logits(graph, "eeg")), 0.5)
    detector = detector_of(graph.save(["n", 2, 128], [both]), output="logit")
    found = detector.detect(signal, 32, CHANNELS).probability
    assert found[3] == pytest.approx(expected(signal[:, 96:224]), abs=1e-6)


def classifier(labels, zipped):
    """As skl2onnx writes a logistic regression, here on the absolute values of the flat window."""
    graph, weights = Graph(), np.full(256, 0.1 / 256)
    named = {"classlabels_strings" if isinstance(labels[0], str) else "classlabels_ints": labels}
    linear = helper.make_node(
        "LinearClassifier",
        [graph("Abs", "eeg")],
        ["label", "probabilities"],
        domain="ai.onnx.ml",
        coefficients=[*-weights, *weights],
        intercepts=[5.0, -5.0],
        post_transform="LOGISTIC",
        **named,
    )
    graph.nodes.append(linear)
    output = "probabilities"
    if zipped:
        named = {key.replace("ints", "int64s"): value for key, value in named.items()}
        output = graph("ZipMap", output, domain="ai.onnx.ml", **named)
    return graph.save([None, 256], ["label", output])


@pytest.mark.parametrize("zipped", [False, True])
def test_a_scikit_learn_classifier_is_asked_about_only_what_it_leaves_open(zipped):
    flat, wanted = {"input_axes": ["channels", "samples"]}, expected(noise(4))
    with pytest.raises(EegopsError, match="order of the values"):
        probability(classifier([0, 1], zipped))
    assert probability(classifier([0, 1], zipped), **flat) == pytest.approx(wanted, abs=1e-5)
    path = classifier(["ictal", "interictal"], zipped)
    with pytest.raises(EegopsError, match=r"'ictal', 'interictal'.*seizure_class"):
        probability(path, **flat)
    assert probability(path, **flat, seizure_class=0) == pytest.approx(1 - wanted, abs=1e-5)


def test_a_few_values_may_be_classes_or_time_steps_so_the_spec_must_say():
    path, signal = network(steps=4, logit=True), noise(4)
    seconds = np.array([expected(signal[:, at : at + 32]) for at in range(0, 128, 32)])
    with pytest.raises(EegopsError, match="time steps or of classes"):
        probability(path, output="logit")
    assert probability(path, output="logit", output_axes="time") == pytest.approx(
        seconds[1:3].mean()
    )
    odds = seconds / (1 - seconds)
    found = probability(path, output="logit", seizure_class=[1, 3])
    assert found == pytest.approx((odds[1] + odds[3]) / odds.sum(), abs=1e-6)
    with pytest.raises(EegopsError, match="axis of classes"):
        probability(network(steps=2, layout="tc", logit=True), output="logit")


def test_one_of_several_outputs_is_chosen_by_name():
    graph = Graph()
    outputs = [graph("Sigmoid", logits(graph, "eeg", level_uv=level)) for level in (10, 50)]
    path = graph.save(["n", 2, 128], outputs)
    with pytest.raises(EegopsError, match="several outputs"):
        probability(path)
    assert probability(path, output_name=outputs[1]) == pytest.approx(expected(noise(4)), abs=1e-6)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"channels": ["Fp1", "F7", "T7"]}, "takes 2 channels, and the spec lists 3"),
        ({"window_s": 2}, "128 samples, which are 4 s at rate_hz 32, and window_s 2 makes 64"),
        ({"input_axes": ["samples", "channels"]}, "axes are swapped"),
        ({"output": "logit"}, "comes from a Sigmoid"),
        ({"seizure_class": 1}, "with 1 value"),
        ({"treshold": 0.5}, "Did you mean 'threshold'"),
        ({"threshold": 80}, "threshold cannot be 80"),
        ({"window_s": True}, "window_s cannot be True"),
        ({"channels": "Fp1, F7"}, "takes a list"),
        ({"channels": ["Fp1", "Xx9"]}, "'Xx9', which eegops does not know"),
        ({"channels": ["T3", "T7"]}, "twice: T3, T7"),
        ({"channels": ["Fp1-Avg", "F7-Avg"]}, "add 'reference: average'"),
        ({"reference": "average"}, "two or more scalp electrodes"),
        ({"lowpass_hz": 16}, "Nyquist frequency of 16 Hz"),
        ({"notch_hz": 50}, "notch_hz is 50"),
        ({"highpass_hz": 8, "lowpass_hz": 4}, "must be below lowpass_hz"),
        ({"step_s": 5}, "no signal is skipped"),
        ({"name": "../x"}, "letters, digits"),
    ],
)
def test_what_does_not_fit_is_named(spec, message):
    with pytest.raises(EegopsError, match=message):
        detector_of(network(), **spec)


@pytest.mark.parametrize(
    ("finish", "message"),
    [
        (lambda g, x: x, "values from -4.*'output: logit'"),
        (lambda g, x: g("Mamba", x), "cannot load it.*Mamba"),
        (lambda g, x: g("RandomUniformLike", x), r"model\.eval"),
        (lambda g, x: g("Log", x), "not finite"),
        (lambda g, x: g("ArgMax", x, axis=1), "no output of floats"),
        (lambda g, x: g("Reshape", x, [0, 7]), "fails on 2 channel|cannot load"),
    ],
)
def test_a_trial_run_finds_what_the_shapes_do_not_show(finish, message):
    graph = Graph()
    with pytest.raises(EegopsError, match=message):
        detector_of(graph.save(["n", 2, 128], [finish(graph, logits(graph, "eeg"))]))


def test_a_spec_file_that_is_no_spec_is_refused():
    for text, message in [
        ("rate_hz: 32", "lacks channels and window_s"),
        ("window_s: 4\nwindow_s: 8", "window_s more than once"),
        ("- 4", "must hold 'key: value'"),
        ("rate_hz: !!python/name:os.system", "not valid YAML"),
    ]:
        Path("spec.yaml").write_text(text)
        with pytest.raises(EegopsError, match=message):
            load_spec(Path("spec.yaml"))


SCALARS = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(), st.text(max_size=6))


@given(
    st.dictionaries(st.sampled_from([*Spec.model_fields]), SCALARS | st.lists(SCALARS), max_size=2)
)
def test_any_spec_is_usable_or_refused(changes):
    try:
        spec = load_spec(SPEC | changes)
    except EegopsError as error:
        assert str(error).startswith("The spec is wrong.")  # noqa: PT017
    else:
        assert spec.window >= 2
        assert len(spec.preparation.channels) == len(spec.channels)


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


@pytest.mark.parametrize("name", ["model.pkl", "model.pt", "model.onnx"])
def test_a_pickle_is_named_and_never_loaded(name):
    Path(name).write_bytes(pickle.dumps(Trap()))
    with pytest.raises(EegopsError, match="is a pickle"):
        read_graph(Path(name))
    with zipfile.ZipFile(name, "w") as archive:
        archive.writestr("data.pkl", pickle.dumps(Trap()))
    with pytest.raises(EegopsError, match="as PyTorch and Keras save"):
        read_graph(Path(name))
    assert not Path("unpickled").exists()


@pytest.mark.parametrize("length", [0, 40])
def test_a_cut_file_is_refused(length):
    (path := network()).write_bytes(path.read_bytes()[:length])
    with pytest.raises(EegopsError, match="not an ONNX model"):
        read_graph(path)


def with_external_level(location, place):
    """Save a network in model/ whose `LEVEL_UV` is the float at `location`."""
    Path("model").mkdir(exist_ok=True)
    graph, tensor = Graph(), numpy_helper.from_array(np.zeros(1, np.float32), "level")
    set_external_data(tensor, location)
    tensor.ClearField("raw_data")
    level = "level"
    if place == "initializer":
        graph.constants.append(tensor)
    elif place == "attribute":
        level = graph("Constant", value=tensor)
    elif place == "sparse":
        indices = numpy_helper.from_array(np.zeros(1, np.int64))
        level = graph("Constant", sparse_value=helper.make_sparse_tensor(tensor, indices, [1]))
    else:
        out = helper.make_tensor_value_info("inner", TensorProto.FLOAT, [1])
        copy = helper.make_node("Identity", ["level"], ["inner"])
        branch = helper.make_graph([copy], "branch", [], [out], [tensor])
        always = graph("Cast", 1.0, to=TensorProto.BOOL)
        level = graph("If", always, then_branch=branch, else_branch=branch)
    output = graph("Sigmoid", logits(graph, "eeg", level_uv=level))
    return graph.save(["n", 2, 128], [output], path="model/net.onnx")


@pytest.mark.parametrize("place", ["initializer", "attribute", "sparse", "subgraph"])
def test_external_data_is_taken_only_from_inside_the_folder(place, home):
    path = with_external_level("weights.bin", place)
    with pytest.raises(EegopsError, match="is missing"):
        read_graph(path)
    for file in ("model/weights.bin", "outside.bin"):
        np.float32(50).tofile(file)
    assert probability(path) == pytest.approx(expected(noise(4)), abs=1e-6)
    assert b"weights.bin" not in onnx.load("bundle/network.onnx").SerializeToString()

    Path("model/link.bin").symlink_to(home / "outside.bin")
    Path("model/up").symlink_to(home)
    for location in ("../outside.bin", str(home / "outside.bin"), "link.bin", "up/outside.bin"):
        with pytest.raises(EegopsError, match="outside its folder"):
            read_graph(with_external_level(location, place))
