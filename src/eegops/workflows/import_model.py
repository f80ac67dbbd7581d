"""`eegops import`: make a bundle and a run of an ONNX network that was trained elsewhere."""

import difflib
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import eegops
from eegops.datasets.catalogue import open_dataset
from eegops.datasets.declared_training import KNOWN_DATABASES, databases_in
from eegops.datasets.splits import group_hash, recording_hash
from eegops.datasets.task import GRID_STEP_S, GRID_WINDOW_S, SEIZURE_TASK
from eegops.dsp.steps import Step
from eegops.dsp.windows import Framing
from eegops.errors import EegopsError
from eegops.evaluation.scoring import latency_ms
from eegops.files import sha256_file
from eegops.fingerprint import package_hash
from eegops.inference.bundle import (
    Bundle,
    open_bundle,
    require_replaceable,
    write_manifest,
    write_scores,
)
from eegops.inference.detector import Detector
from eegops.inference.manifest import (
    Baseline,
    Decision,
    ImportRecord,
    Manifest,
    Model,
    Network,
    Provenance,
)
from eegops.models.families import families
from eegops.recordings.arrays import from_array
from eegops.reporting import warn
from eegops.settings import Settings
from eegops.tracking.references import PRETRAINED
from eegops.tracking.runs import find_or_log_run, model_runs
from eegops.tracking.store import BUNDLE_TAG, open_store, store_errors
from eegops.training.ensembles import ENSEMBLE
from eegops.training.publishing import scratch_folder
from eegops.workflows.export import refuse_other_bundle
from eegops.workflows.importing.adapters import fit_adapter
from eegops.workflows.importing.onnx_file import count_parameters, read_graph
from eegops.workflows.importing.spec import Spec, load_spec

_NETWORK = "network"


@dataclass(frozen=True)
class ImportedModel:
    """A network from another framework, as a model of eegops. It has not been scored.

    Attributes
    ----------
    run_id : str
        The MLflow run, for `eegops.evaluate` and `eegops.promote`.
    model_uri : str
        The logged model, for `eegops.load` and `mlflow.pyfunc.load_model`.
    name : str
        What tables and comparisons call it.
    digest : str
        The hash that identifies its bundle.
    parameters : int
        The number of its weights.
    trained_on : tuple of str
        The data that its spec names. Empty if that is unknown.
    folder : path or None
        The copy of its bundle, if one was asked for.
    notes : tuple of str
        How its input is made and its output is read, and what holds for its scores.
    """

    run_id: str
    model_uri: str
    name: str
    digest: str
    parameters: int
    trained_on: tuple[str, ...]
    folder: Path | None
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        data = ", ".join(self.trained_on) or "unknown data"
        return f"<ImportedModel {self.name}, run {self.run_id[:8]}, trained on {data}>"


def import_model(
    path: Path, spec: Path | Mapping[str, Any], settings: Settings, out: Path | None = None
) -> ImportedModel:
    """Check a network against its spec, and log it. The same import again gives the same run."""
    if out:
        require_replaceable(out)
    settings.workspace.announce_if_new()
    with scratch_folder(settings.workspace) as folder:
        bundle = write_bundle(path, spec, settings, folder)
        if out:
            refuse_other_bundle(out, bundle)
        write_scores(folder, {"latency_ms": _latency_ms(bundle)})
        with store_errors():
            store = open_store(settings.workspace)
            run = find_or_log_run(store, bundle)
            namesakes = model_runs(store, run.registered_name)
        if any(other.tags[BUNDLE_TAG] != bundle.manifest.digest for other in namesakes):
            warn(
                f"Another imported model is called {bundle.manifest.family} too. For tables to "
                "tell them apart, give the spec a name."
            )
        if out:
            bundle.copy_to(out)
        return ImportedModel(
            run_id=run.run_id,
            model_uri=run.model_uri,
            name=bundle.manifest.family,
            digest=bundle.manifest.digest,
            parameters=bundle.parameters,
            trained_on=bundle.manifest.provenance.trained_on,
            folder=out,
            notes=(bundle.model.import_in_words(), *bundle.cautions),
        )


def write_bundle(
    path: Path, spec_source: Path | Mapping[str, Any], settings: Settings, folder: Path
) -> Bundle:
    """Write the network and its manifest to an empty folder."""
    spec = load_spec(spec_source)
    name = _name(spec, path)
    manifest = Manifest(
        family=name,
        task=SEIZURE_TASK,
        classes=("background", "seizure"),
        positive=1,
        continuous=True,
        model=_write_network(path, spec, folder),
        decision=Decision(threshold=spec.threshold),
        baseline=Baseline(quantiles={}, means={}),
        provenance=_provenance(name, spec, path, spec_source, settings),
    )
    write_manifest(folder, manifest)
    return open_bundle(folder)


def _write_network(path: Path, spec: Spec, folder: Path) -> Model:
    graph = read_graph(path)
    content, steps = graph.SerializeToString(), (Step("zscore"),) if spec.scale == "zscore" else ()
    try:
        adapter = fit_adapter(graph, content, spec, steps)
    except EegopsError as error:
        raise EegopsError(f"{path} cannot be imported. {error}") from error
    (file := folder / f"{_NETWORK}.onnx").write_bytes(content)
    network = Network(
        name=_NETWORK,
        sha256=sha256_file(file),
        front_end=steps,
        parameters=count_parameters(graph),
        # Not the folders of `trained_on`, since a bundle holds no local path.
        hyperparameters=spec.model_dump(mode="json", exclude_defaults=True, exclude={"trained_on"}),
    )
    default_s = spec.window_s if adapter.output.steps > 1 else min(GRID_STEP_S, spec.window_s)
    lengths_s = GRID_WINDOW_S, GRID_STEP_S, spec.window_s, spec.step_s or default_s
    framing = Framing(*(round(length_s * spec.rate_hz) for length_s in lengths_s))
    return Model(
        preparation=spec.preparation,
        framing=framing,
        networks=(network,),
        rule="mean",
        adapter=adapter,
    )


def _name(spec: Spec, path: Path) -> str:
    name = spec.name or re.sub(r"[^A-Za-z0-9_.-]+", "-", path.stem).strip("-.")[:60] or _NETWORK
    # In a table it must not pass for one of ours.
    return f"{name}-imported" if name in (*families(), ENSEMBLE, PRETRAINED) else name


def _provenance(
    name: str, spec: Spec, path: Path, spec_source: Path | Mapping[str, Any], settings: Settings
) -> Provenance:
    """Record what the spec says of the training data. A folder's patients and files are hashed."""
    spec_file = spec_source if isinstance(spec_source, Path) else Path("spec.yaml")
    names, datasets = [], []
    for item in spec.trained_on or ():
        if "/" in item:
            datasets.append(open_dataset(str(_training_folder(item, spec_file)), settings))
            names.append(datasets[-1].name)
        else:
            _warn_if_misspelt(item)
            names.append(" ".join(item.split()))
    entries = [entry for dataset in datasets for entry in dataset.entries]
    return Provenance(
        dataset=", ".join(names) or "unknown",
        reference="",
        settings={},
        data_sha256="",
        split_sha256="",
        terms="Those of the network's authors, and of its training data.",
        citation="",
        simulated=any(dataset.simulated for dataset in datasets)
        or any(item.startswith("simulated") for item in names),
        validated=False,
        leaky=False,
        trained_groups=tuple(sorted({group_hash(entry.group) for entry in entries})),
        tuned_groups=(),
        trained_recordings=tuple(sorted(set(map(recording_hash, entries)))),
        tuned_recordings=(),
        seed=0,
        command=shlex.join(["eegops", "import", path.name, "--spec", spec_file.name]),
        eegops_version=eegops.__version__,
        code_sha256=package_hash(),
        git_commit=None,
        imports=(ImportRecord(name=name, trained_on=tuple(names)),),
    )


def _training_folder(item: str, spec_file: Path) -> Path:
    folder = (spec_file.parent / Path(item).expanduser()).absolute()
    if not folder.is_dir():
        raise EegopsError(
            f"trained_on holds '{item}', and there is no folder {folder}. Give a folder from where "
            "the spec lies, or a name with no slash."
        )
    return folder


def _warn_if_misspelt(name: str) -> None:
    nearest = difflib.get_close_matches(name.lower(), KNOWN_DATABASES, n=1, cutoff=0.8)
    if nearest and not databases_in(name):
        warn(
            f"trained_on holds '{name}'. If that is '{nearest[0]}', spell it so, or its patients "
            "will be scored as if they were new."
        )


def _latency_ms(bundle: Bundle) -> float:
    """Time one decision, which also shows that the whole path from a recording works."""
    preparation, framing = bundle.model.preparation, bundle.model.framing
    shape = len(preparation.channels), 2 * framing.unit
    noise_uv = np.random.default_rng(0).normal(0, 20, shape)
    recording = from_array(noise_uv, preparation.rate_hz, preparation.channels)
    return latency_ms(Detector(bundle), recording)
