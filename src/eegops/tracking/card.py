"""Model cards, as JSON and as Markdown. They need only a bundle, not MLflow or the data."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from eegops.evaluation.measures import label_of, list_scores
from eegops.evaluation.tables import SITE_COLUMNS, SITE_LEGEND, site_rows
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Decision
from eegops.tracking.check_results import INDEPENDENT, Check
from eegops.tracking.markdown import escape_markdown, markdown_table

FORMAT_VERSION = 1

_FEW_GROUPS = 10
# A patient's event scores, which lead their row.
_PATIENT_EVENT_LABELS = {
    "event_sensitivity": "event sensitivity",
    "false_alarms_per_day": "false alarms per recorded day",
}
_NO_SCORES = {
    "metrics": {},
    "intervals": {},
    "units": 0,
    "groups": 0,
    "by_group": {},
    "events": None,
}


def model_card(bundle: Bundle, checks: Sequence[Check] = ()) -> dict[str, Any]:
    """Return a bundle's card as JSON, with any test scores of its own and the gate's `checks`."""
    manifest, scores = bundle.manifest, bundle.scores()
    provenance, test = manifest.provenance, scores["test"] if bundle.scored else _NO_SCORES
    preparation, framing = bundle.model.preparation, bundle.model.framing
    members = manifest.ensemble.members if manifest.ensemble else ()
    events: Any = test["events"]
    return {
        "format_version": FORMAT_VERSION,
        "name": manifest.registered_name,
        "family": manifest.family,
        "task": manifest.task,
        "classes": list(manifest.classes),
        "positive_class": manifest.classes[manifest.positive],
        "simulated": provenance.simulated,
        "leaky": provenance.leaky,
        "bundle_sha256": manifest.digest,
        "parameters": bundle.parameters,
        "latency_ms": None if bundle.changed else scores["latency_ms"],
        "scored": bundle.scored,
        "imported": _import_details(bundle) if manifest.imported else None,
        "input": {
            "continuous": manifest.continuous,
            "rate_hz": preparation.rate_hz,
            "channels": list(preparation.channels),
            "any_channels": preparation.any_channels,
            "unit_s": framing.unit / preparation.rate_hz,
            "step_s": bundle.step_s,
        },
        "decision": manifest.decision.model_dump(),
        "decision_note": scores.get("decision_note"),
        "checks": [asdict(check) for check in checks],
        "data": {
            "dataset": provenance.dataset,
            "sha256": provenance.data_sha256,
            "validated": provenance.validated,
            "terms": provenance.terms,
            "citation": provenance.citation,
        },
        "split": {
            "sha256": provenance.split_sha256,
            "train_groups": len(provenance.trained_groups),
            "validation_groups": len(provenance.tuned_groups),
            "test_groups": test["groups"],
        },
        "scores": {
            "metrics": test["metrics"],
            "intervals": test["intervals"],
            "units": test["units"],
            "events": events and {k: v for k, v in events.items() if k != "by_patient"},
        },
        "scores_by_patient": _scores_by_patient(test),
        "members": [
            {
                "name": member.name,
                "family": member_bundle.manifest.family,
                "weight": member.weight,
                "parameters": member_bundle.parameters,
            }
            for member, member_bundle in zip(members, bundle.members, strict=True)
        ],
        "limits": list(_limits(bundle, checks)),
        "rebuild": {
            "command": provenance.command,
            "eegops_version": provenance.eegops_version,
            "git_commit": provenance.git_commit,
            "code_sha256": provenance.code_sha256,
        },
    }


def _import_details(bundle: Bundle) -> dict[str, Any]:
    trained_on = list(bundle.manifest.provenance.trained_on)
    spec = bundle.model.networks[0].hyperparameters
    return {
        "description": bundle.model.import_in_words(),
        "trained_on": trained_on or None,
        "network_sha256": bundle.model.networks[0].sha256,
        "spec": spec | {"trained_on": trained_on} if trained_on else spec,
    }


def _scores_by_patient(test: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    patients = {group: dict(scores) for group, scores in test["by_group"].items()}
    for patient, scores in (test["events"]["by_patient"] if test["events"] else {}).items():
        patients.setdefault(patient, {}).update(
            event_sensitivity=scores["event"]["sensitivity"],
            false_alarms_per_day=scores["event"]["false_alarms_per_day"],
        )
    return patients


def _limits(bundle: Bundle, checks: Sequence[Check]) -> Iterator[str]:
    yield "Research software, not a medical device."
    yield from bundle.cautions
    if (calibration := bundle.manifest.provenance.calibration) and calibration.one_patient:
        yield "Its threshold is for one patient alone."
    if bundle.scored:
        yield from _limits_of_scores(bundle)
    else:
        yield from bundle.manifest.provenance.limits
        if bundle.manifest.provenance.simulated:
            yield "Trained on simulated EEG, which says nothing about real patients."
    if bundle.manifest.model and bundle.model.adapter:
        yield (
            "Nothing is muted for it, its events name no channels, and no warning says that a "
            "recording is unlike its training data."
        )
    if unjudged := [c.name for c in checks if not c.judged and c.name != INDEPENDENT]:
        yield f"The gate had too little data to judge {', '.join(unjudged)}."


def _limits_of_scores(bundle: Bundle) -> Iterator[str]:
    manifest, provenance, test = (
        bundle.manifest,
        bundle.manifest.provenance,
        bundle.scores()["test"],
    )
    yield from provenance.limits
    if provenance.simulated:
        yield "Trained and scored on simulated EEG: the scores say nothing about real patients."
    if provenance.leaky:
        yield "Leaky: pieces of one recording were trained and tested on, so scores are inflated."
    if calibration := provenance.calibration:
        yield (
            f"Its threshold was fitted to '{provenance.dataset}', and the scores are of "
            f"{calibration.held_out} from there that it was not fitted on."
        )
    else:
        yield (
            f"The scores are of {test['groups']} held-out group(s) of '{provenance.dataset}', from "
            "the sites that it was trained on. Other sites, montages and amplifiers were not "
            "tested."
        )
    events = test["events"] or {}
    patients = events.get("by_patient", {}).values()
    with_seizures = sum(bool(patient.get("seizures")) for patient in patients)
    if 0 < with_seizures < test["groups"]:
        yield f"Only {with_seizures} of them had seizures, so the share found rests on those alone."
    if not test["intervals"]:
        yield "No interval is given: one patient cannot show how patients differ."
    elif "decision_note" not in bundle.scores():
        yield "Its intervals are from a plain bootstrap, which is too narrow with few groups."
    elif test["groups"] < _FEW_GROUPS:
        yield "So few groups make the scores uncertain, as their intervals show."
    if not manifest.continuous:
        yield (
            "It learnt from short, selected recordings, so its false alarms on continuous EEG "
            "were not measured. Where the data names no patients, one person's recordings may "
            "be in both the training and the test set."
        )
    elif events and events["note"]:
        yield events["note"]
    if review_note := events.get("review_note"):
        yield review_note


def card_markdown(card: Mapping[str, Any]) -> str:
    return "\n\n".join(_paragraphs(card)) + "\n"


def caveat_suffix(simulated: bool, leaky: bool) -> str:
    """Return the end of a title, such as " (simulated EEG, leaky)", or an empty string."""
    applies = {"simulated EEG": simulated, "leaky": leaky}
    caveats = ", ".join(text for text in applies if applies[text])
    return f" ({caveats})" if caveats else ""


def _paragraphs(card: Mapping[str, Any]) -> Iterator[str]:
    imported = card["imported"]
    heading = card["family"]
    heading += ", imported" if imported else f" on {card['data']['dataset']} {card['task']}"
    yield f"# {escape_markdown(heading)}{caveat_suffix(card['simulated'], card['leaky'])}"
    signal, classes = card["input"], escape_markdown(", ".join(card["classes"]))
    channels = (
        "any EEG channels" if signal["any_channels"] else f"{len(signal['channels'])} channel(s)"
    )
    latency = ""
    if card["latency_ms"] is not None:
        latency = f", and a decision took {card['latency_ms']:.1f} ms where it was made"
    yield (
        f"Tells apart {classes}, every {signal['step_s']:.3g} s, from "
        f"{channels}, which it resamples to {signal['rate_hz']:g} Hz. It has "
        f"{card['parameters']:,} parameters{latency}. Bundle: `{card['bundle_sha256']}`."
    )
    if imported:
        yield escape_markdown(imported["description"])

    yield "## Limits"
    yield "\n".join(f"- {escape_markdown(limit)}" for limit in card["limits"])

    if signal["continuous"]:
        yield "## Decision"
        rule = Decision(**card["decision"]).in_words(signal["step_s"])
        yield escape_markdown(f"{rule.capitalize()}. {card['decision_note'] or ''}")

    yield "## Scores on held-out groups"
    if card["scored"]:
        yield from _score_paragraphs(card["scores"], signal["continuous"])
    else:
        yield "It has none of its own. `eegops evaluate --model REF --dataset FOLDER` scores it."

    if checks := [Check(**check) for check in card["checks"]]:
        yield "## The gate"
        rows = ([c.name, c.result, c.figure, c.requirement, c.detail] for c in checks)
        yield markdown_table(["check", "result", "figure", "limit", "detail"], rows)

    yield "## Data"
    if imported:
        trained_on = escape_markdown(", ".join(imported["trained_on"] or ()))
        yield f"- Trained on: {f'{trained_on}, by its spec' if trained_on else 'unknown'}"
    else:
        yield "\n".join(_data_lines(card))

    if members := card["members"]:
        yield "## Members"
        yield markdown_table(list(members[0]), (member.values() for member in members))

    yield "## Rebuild"
    rebuild = card["rebuild"]
    yield "\n".join(f"    {line}" for line in rebuild["command"].splitlines())
    if imported:
        yield "With this spec:"
        yield "\n".join(f"    {k}: {json.dumps(v)}" for k, v in imported["spec"].items())
    version = escape_markdown(rebuild["eegops_version"])
    commit = f", at commit `{rebuild['git_commit']}`" if rebuild["git_commit"] else ""
    yield f"Made by eegops {version}, code `{rebuild['code_sha256'][:16]}`{commit}."

    # Last, since it is the one section that grows with the data.
    if patients := card["scores_by_patient"]:
        yield "## Scores by patient (by recording where patients are not known)"
        yield _patient_table(patients, signal["continuous"])


def _score_paragraphs(scores: Mapping[str, Any], continuous: bool) -> Iterator[str]:
    events = scores["events"]
    # A bundle of the first release has no scores by site.
    if events and "by_site" in events:
        yield markdown_table(SITE_COLUMNS, site_rows(events))
        yield SITE_LEGEND
    rows = []
    for score in list_scores(scores["metrics"], scores["intervals"], events):
        how = ", mean over patients, read off the curve" if score.is_read_off_curve else ""
        rows.append([score.label + how, str(score)])
    yield markdown_table(["measure", "score (95% interval)"], rows)
    if continuous:
        yield "Window measures are pooled over all patients' windows."


def _patient_table(patients: Mapping[str, Mapping[str, Any]], continuous: bool) -> str:
    present = dict.fromkeys(name for one in patients.values() for name in one)
    labels = {name: label for name, label in _PATIENT_EVENT_LABELS.items() if name in present}
    labels |= {
        n: "windows" if n == "units" else label_of(n, continuous)
        for n in present
        if n not in labels
    }
    rows = ([patient, *map(scores.get, labels)] for patient, scores in patients.items())
    return markdown_table(["group", *labels.values()], rows)


def _data_lines(card: Mapping[str, Any]) -> Iterator[str]:
    data, split = card["data"], card["split"]
    yield f"- Data set: {escape_markdown(data['dataset'])}, `{data['sha256']}`"
    yield f"- Validation: {'passed' if data['validated'] else 'not passed'}"
    yield f"- Terms of use: {escape_markdown(data['terms'])}"
    if data["citation"]:
        yield f"- Cite: {escape_markdown(data['citation'])}"
    yield (
        f"- Split: {split['train_groups']} groups to train, {split['validation_groups']} to "
        f"tune and {split['test_groups']} held out, `{split['sha256']}`. If it was made from "
        "another model, these counts include the groups which that model saw"
    )
