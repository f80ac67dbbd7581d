"""Tiny data sets, and real bundles for them that are made by hand, without TensorFlow.

The background is a 10 Hz rhythm with a deviation of 20 µV, and a seizure one of 5 Hz and 100 µV.
A model is one logistic unit on the logarithm of a window's amplitude or roughness:

    task = short_task(tmp_path / "short")  # or scalp_task
    bundle = make_bundle(tmp_path / "bundle", task)
"""

import shutil

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from scipy.signal import lfilter

import eegops
from eegops.datasets.catalogue import open_dataset
from eegops.datasets.splits import group_hash, recording_hash, stored_split
from eegops.datasets.task import make_task
from eegops.dsp.preparation import Preparation
from eegops.dsp.steps import Layout, Step
from eegops.dsp.windows import Framing
from eegops.files import sha256_file
from eegops.inference.bundle import write_manifest
from eegops.inference.manifest import (
    Baseline,
    Ensemble,
    Manifest,
    Member,
    Model,
    Network,
    Provenance,
)
from eegops.inference.monitoring.baseline import QUANTILES, window_statistics
from eegops.recordings.formats.edf_writer import write_edf
from eegops.settings import TrainSettings, load_settings
from eegops.training.final_scoring import tune_decision_and_test

RATE_HZ = 200
SHORT_SAMPLES = 2048
SCALP_CHANNELS = ("Fp1-F7", "F7-T7", "Fp2-F8", "F8-T8")
SCALP_S, SEIZURE_S = 60, (20, 40)


class Unsmoothed(eegops.Family):
    smoothings = (1,)


def wave(seizure, samples=SHORT_SAMPLES, seed=0):
    """Samples in µV at `RATE_HZ`."""
    rng = np.random.default_rng([seed, seizure])
    frequency_hz, deviation_uv = (5, 100) if seizure else (10, 20)
    phase = 2 * np.pi * (frequency_hz * np.arange(samples) / RATE_HZ + rng.random())
    rhythm = np.sqrt(2) * deviation_uv * rng.uniform(0.98, 1.02) * np.sin(phase)
    return rhythm + rng.normal(0, 0.05, samples)


def scalp_signal(duration_s=SCALP_S, seizure_s=SEIZURE_S, seed=0):
    """(channels, samples) in µV, with a seizure between two times unless they are None."""
    seeds = range(seed * len(SCALP_CHANNELS), (seed + 1) * len(SCALP_CHANNELS))
    signal = np.stack([wave(False, duration_s * RATE_HZ, one) for one in seeds])
    if seizure_s:
        first, end = (time_s * RATE_HZ for time_s in seizure_s)
        signal[:, first:end] = [wave(True, end - first, one) for one in seeds]
    return signal


def short_task(folder, per_class=10, keep=False):
    """Single-channel recordings, 'background' or 'seizure'. Ask again for more to grow the set."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = ["file,patient,label,rate_hz"]
    for seizure, label in enumerate(("background", "seizure")):
        for number in range(per_class):
            name = f"{label}{number:02}"
            if not keep:
                np.save(folder / f"{name}.npy", wave(seizure, seed=number))
            rows.append(f"{name}.npy,{name},{label},{RATE_HZ}")
    return _listed(folder, rows)


def scalp_task(
    folder, patients=5, duration_s=SCALP_S, burst_every_s=None, seizure_s=SEIZURE_S, drift_uv=0
):
    """One EDF of `SCALP_CHANNELS` for each patient, with a seizure at `SEIZURE_S`.

    Bursts are artefacts of 15 s that look like seizures, and are not labelled. Without `drift_uv`
    of slow noise, a trained model takes the pure waves for calibration, and mutes them.
    """
    folder.mkdir(parents=True, exist_ok=True)
    rows = ["file,patient,seizure_onset_s,seizure_offset_s"]
    for number in range(patients):
        signal = scalp_signal(duration_s, seizure_s, seed=number)
        if drift_uv:
            white = np.random.default_rng(number).normal(0, drift_uv / 3, signal.shape)
            signal += lfilter([1], [1, -0.94], white)
        for onset_s in range(0, duration_s - 15, burst_every_s or duration_s)[1:]:
            signal[:, onset_s * RATE_HZ : (onset_s + 15) * RATE_HZ] *= 5
        write_edf(folder / f"p{number}.edf", [signal], SCALP_CHANNELS, RATE_HZ)
        label = f"p{number},{seizure_s[0]},{seizure_s[1]}" if seizure_s else f"well{number},,"
        rows.append(f"p{number}.edf,{label}")
    return _listed(folder, rows)


def seizure_free_task(folder, patients=2, duration_s=1900, burst_every_s=None, drift_uv=0):
    """As `scalp_task`, with other people and no seizure."""
    return scalp_task(folder, patients, duration_s, burst_every_s, None, drift_uv)


def make_bundle(folder, task, *, split=None, origin=None, rate_hz=RATE_HZ, **network):
    """A scored bundle. `network` goes to `write_network`, and `origin` changes the provenance."""
    split = split or split_of(task)
    folder.mkdir(parents=True)
    write_network(folder / "unit.onnx", **network)
    unit, step = task.grid(rate_hz)
    preparation = Preparation(rate_hz, ("#1",))
    if task.dataset.continuous:
        preparation = Preparation(rate_hz, SCALP_CHANNELS, highpass_hz=0.5)
    only = Network(
        name="unit",
        sha256=sha256_file(folder / "unit.onnx"),
        front_end=(Step("centre"),),
        parameters=2,
        hyperparameters=network,
    )
    framing = Framing(unit, step, unit, unit)
    model = Model(preparation=preparation, framing=framing, networks=(only,), rule="mean")
    return _finished(folder, task, split, origin, family="logistic", model=model)


def make_ensemble(folder, task, members):
    """A scored ensemble of these bundles, with equal weights."""
    named = {f"member{index}": member for index, member in enumerate(members)}
    for name, member in named.items():
        shutil.copytree(member.folder, folder / "members" / name)
    listed = tuple(Member(name=n, digest=m.manifest.digest, weight=1) for n, m in named.items())
    ensemble = Ensemble(members=listed, rule="mean")
    return _finished(folder, task, split_of(task), None, family="ensemble", ensemble=ensemble)


def split_of(task):
    settings = load_settings()
    return stored_split(task, settings.split, settings.workspace)


def write_network(
    path, threshold_uv=50.0, slope=8.0, rough=False, below_uv=None, least_power=1e-12, ballast=0
):
    """Says 'seizure' when the deviation is above `threshold_uv`, or under `below_uv`.

    With `rough` it is the deviation of the second difference, which is about 2 µV in the
    background and 2.5 µV in a seizure. `least_power` is added under the root, so a negative one
    makes a flat input NaN. `ballast` is the side of a matrix that it squares, to be slow.
    """
    nodes, constants = [], []

    def node(operator, *inputs, **attributes):
        names = []
        for value in inputs:
            if not isinstance(value, str):
                array = np.asarray(value, np.int64 if isinstance(value, list) else np.float32)
                constants.append(numpy_helper.from_array(array, f"constant{len(constants)}"))
            names.append(value if isinstance(value, str) else constants[-1].name)
        nodes.append(helper.make_node(operator, names, [f"value{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    signal = "input"
    for _ in range(2 * rough):
        later = node("Slice", signal, [1], [2**31], [2])
        signal = node("Sub", later, node("Slice", signal, [0], [-1], [2]))
    power = node("Flatten", node("ReduceMean", node("Mul", signal, signal), axes=[1, 2]))
    level = node("Log", node("Sqrt", node("Add", power, least_power)))
    margin = node("Sub", level, np.log(threshold_uv))
    if below_uv:
        margin = node("Max", margin, node("Sub", np.log(below_uv), level))
    if ballast:
        square = node("Expand", node("ReduceMax", level), [ballast, ballast])
        nothing = node("Mul", node("ReduceMax", node("MatMul", square, square)), 0.0)
        margin = node("Add", margin, nothing)
    seizure = node("Sigmoid", node("Mul", margin, slope))
    answer = node("Concat", node("Sub", 1.0, seizure), seizure, axis=1)
    graph = helper.make_graph(
        nodes,
        "logistic",
        [helper.make_tensor_value_info("input", TensorProto.FLOAT, ["n", "channels", "samples"])],
        [helper.make_tensor_value_info(answer, TensorProto.FLOAT, ["n", 2])],
        constants,
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    onnx.save(model, path)


def _listed(folder, rows):
    (folder / "manifest.csv").write_text("\n".join(rows) + "\n")
    return make_task(open_dataset(str(folder), load_settings()))


def _finished(folder, task, split, origin, **parts):
    manifest = Manifest(
        task=task.name,
        classes=task.classes,
        positive=task.positive,
        continuous=task.dataset.continuous,
        baseline=_baseline(task, split),
        provenance=_provenance(task, split).model_copy(update=origin),
        **parts,
    )
    write_manifest(folder, manifest)
    return tune_decision_and_test(folder, task, split, Unsmoothed(), TrainSettings()).bundle


def _baseline(task, split):
    unit, _ = task.grid(RATE_HZ)
    signals = [np.stack(entry.open().read()) for entry in task.entries_of(split.train)]
    windows = [
        s[:, at : at + unit] for s in signals for at in range(0, s.shape[1] - unit + 1, unit)
    ]
    channels = SCALP_CHANNELS if task.dataset.continuous else ("#1",)
    values = window_statistics(np.array(windows, np.float32), Layout(RATE_HZ, channels))
    return Baseline(
        quantiles={name: tuple(np.quantile(v, QUANTILES).tolist()) for name, v in values.items()},
        means={name: float(v.mean()) for name, v in values.items()},
    )


def _provenance(task, split):
    """As training writes it, but for validation, which would load Great Expectations."""
    dataset = task.dataset
    return Provenance(
        dataset=dataset.name,
        reference=dataset.reference,
        settings=load_settings().model_dump(mode="json", include={"data", "split", "data_folder"}),
        data_sha256=dataset.digest,
        split_sha256=split.digest,
        terms=dataset.terms,
        citation=dataset.citation,
        simulated=True,
        validated=True,
        leaky=split.leaky,
        trained_groups=tuple(sorted(map(group_hash, split.train))),
        tuned_groups=tuple(sorted(map(group_hash, split.validation))),
        trained_recordings=tuple(sorted(map(recording_hash, task.entries_of(split.train)))),
        tuned_recordings=tuple(sorted(map(recording_hash, task.entries_of(split.validation)))),
        seed=0,
        command=f"eegops train --model logistic --dataset {dataset.name}",
        eegops_version=eegops.__version__,
        code_sha256="0" * 64,
        git_commit=None,
    )
