"""Model cards, as JSON and as Markdown. They need only a bundle, not MLflow or the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from eegops.evaluation.tables import COLUMNS, LEGEND, site_rows
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Decision
from eegops.tracking.check_results import Check
from eegops.tracking.markdown import escape_markdown, markdown_table

FORMAT_VERSION = 1

_FEW_GROUPS = 10
_EVENT_METRICS_NOTE = (
    "In this table, `sensitivity` counts windows and `event_sensitivity` seizures. False alarms "
    "are the mean over patients here, and not pooled."
)


def model_card(bundle: Bundle, checks: Sequence[Check] = ()) -> dict[str, Any]:
    """Return a bundle's card as JSON, with its test scores and the gate's `checks`."""
    manifest, scores = bundle.manifest, bundle.scores()
    provenance, test = manifest.provenance, scores["test"]
    preparation, framing = bundle.model.preparation, bundle.model.framing
    members = manifest.ensemble.members if manifest.ensemble else ()
    events = test["events"]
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
        "latency_ms": scores["latency_ms"],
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
        "limits": list(_limits(bundle, test, checks)),
        "rebuild": {
            "command": provenance.command,
            "eegops_version": provenance.eegops_version,
            "git_commit": provenance.git_commit,
            "code_sha256": provenance.code_sha256,
        },
    }


def _scores_by_patient(test: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    patients = {group: dict(scores) for group, scores in test["by_group"].items()}
    for patient, scores in (test["events"]["by_patient"] if test["events"] else {}).items():
        patients.setdefault(patient, {}).update(
            event_sensitivity=scores["event"]["sensitivity"],
            false_alarms_per_day=scores["event"]["false_alarms_per_day"],
        )
    return patients


def _limits(bundle: Bundle, test: Mapping[str, Any], checks: Sequence[Check]) -> Iterator[str]:
    manifest, provenance = bundle.manifest, bundle.manifest.provenance
    yield "Research software, not a medical device."
    yield from provenance.limits
    if provenance.simulated:
        yield "Trained and scored on simulated EEG: the scores say nothing about real patients."
    if provenance.leaky:
        yield "Leaky: pieces of one recording lay on both sides, so the scores are inflated."
    yield (
        f"The scores are of {test['groups']} held-out group(s) of '{provenance.dataset}', from "
        "the sites that it was trained on. Other sites, montages and amplifiers were not tested."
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
            "lie on both sides of the split."
        )
    elif events and events["note"]:
        yield events["note"]
    if review_note := events.get("review_note"):
        yield review_note
    if unjudged := [check.name for check in checks if not check.judged]:
        yield f"The gate had too little data to judge {', '.join(unjudged)}."


def card_markdown(card: Mapping[str, Any]) -> str:
    """Render a `model_card` as Markdown."""
    paragraphs = [
        *_introduction(card),
        "## Limits",
        "\n".join(f"- {escape_markdown(limit)}" for limit in card["limits"]),
        *_decision_section(card),
        *_scores_section(card["scores"]),
        *_gate_section(card["checks"]),
        *_data_section(card),
        *_members_section(card["members"]),
        *_rebuild_section(card["rebuild"]),
        # Last, since it is the one section that grows with the data.
        *_patients_section(card["scores_by_patient"]),
    ]
    return "\n\n".join(paragraphs) + "\n"


def caveat_suffix(simulated: bool, leaky: bool) -> str:
    """Return the end of a title, such as " (simulated EEG, leaky)", or an empty string."""
    caveats = [
        text for text, applies in (("simulated EEG", simulated), ("leaky", leaky)) if applies
    ]
    return f" ({', '.join(caveats)})" if caveats else ""


def _introduction(card: Mapping[str, Any]) -> list[str]:
    heading = escape_markdown(f"{card['family']} on {card['data']['dataset']} {card['task']}")
    signal, classes = card["input"], escape_markdown(", ".join(card["classes"]))
    channels = (
        "any EEG channels" if signal["any_channels"] else f"{len(signal['channels'])} channel(s)"
    )
    return [
        f"# {heading}{caveat_suffix(card['simulated'], card['leaky'])}",
        f"Tells apart {classes}, every {signal['step_s']:.3g} s, from "
        f"{channels}, which it resamples to {signal['rate_hz']:g} Hz. It has "
        f"{card['parameters']:,} parameters, and a decision took {card['latency_ms']:.1f} ms where "
        f"it was made. Bundle: `{card['bundle_sha256']}`.",
    ]


def _decision_section(card: Mapping[str, Any]) -> list[str]:
    if not card["input"]["continuous"]:
        return []
    rule = Decision(**card["decision"]).in_words(card["input"]["step_s"])
    return ["## Decision", escape_markdown(f"{rule.capitalize()}. {card['decision_note'] or ''}")]


def _scores_section(scores: Mapping[str, Any]) -> list[str]:
    paragraphs, events = ["## Scores on held-out groups"], scores["events"]
    # A bundle of the first release has no scores by site.
    if events and "by_site" in events:
        paragraphs += [markdown_table(COLUMNS, site_rows(events)), LEGEND]
    paragraphs.append(markdown_table(["measure", "score", "95% interval"], _score_rows(scores)))
    if events:
        paragraphs.append(_EVENT_METRICS_NOTE)
    return paragraphs


def _score_rows(scores: Mapping[str, Any]) -> Iterator[list[Any]]:
    for name, value in scores["metrics"].items():
        bounds = scores["intervals"].get(name)
        yield [name, value, bounds and f"{bounds[0]:.3f} to {bounds[1]:.3f}"]
    if events := scores["events"]:
        name = "false_alarms_per_day"
        bounds = events.get("intervals", {}).get(name)
        yield [name, events["event"][name], bounds and f"{bounds[0]:.1f} to {bounds[1]:.1f}"]
        yield ["detection_delay_s", events["detection_delay_s"], None]


def _gate_section(stored: Sequence[Mapping[str, Any]]) -> list[str]:
    checks = [Check(**check) for check in stored]
    rows = ([check.name, check.result, check.figure, check.demand] for check in checks)
    return (
        ["## The gate", markdown_table(["check", "result", "figure", "limit"], rows)]
        if checks
        else []
    )


def _data_section(card: Mapping[str, Any]) -> list[str]:
    data, split = card["data"], card["split"]
    lines = [
        f"- Data set: {escape_markdown(data['dataset'])}, `{data['sha256']}`",
        f"- Validation: {'passed' if data['validated'] else 'not passed'}",
        f"- Terms of use: {escape_markdown(data['terms'])}",
    ]
    if data["citation"]:
        lines.append(f"- Cite: {escape_markdown(data['citation'])}")
    lines.append(
        f"- Split: {split['train_groups']} groups to train, {split['validation_groups']} to "
        f"tune and {split['test_groups']} held out, `{split['sha256']}`"
    )
    if " --from " in card["rebuild"]["command"]:
        lines[-1] += ". Groups that the model in --from saw are counted"
    return ["## Data", "\n".join(lines)]


def _members_section(members: Sequence[Mapping[str, Any]]) -> list[str]:
    if not members:
        return []
    return ["## Members", markdown_table(list(members[0]), (member.values() for member in members))]


def _rebuild_section(rebuild: Mapping[str, Any]) -> list[str]:
    version = escape_markdown(rebuild["eegops_version"])
    return [
        "## Rebuild",
        "\n".join(f"    {line}" for line in rebuild["command"].splitlines()),
        f"Made by eegops {version}, code `{rebuild['code_sha256'][:16]}`"
        + (f", at commit `{rebuild['git_commit']}`." if rebuild["git_commit"] else "."),
    ]


def _patients_section(patients: Mapping[str, Mapping[str, Any]]) -> list[str]:
    columns = list(dict.fromkeys(name for scores in patients.values() for name in scores))
    rows = ([patient, *map(scores.get, columns)] for patient, scores in patients.items())
    return [
        "## Scores by patient (by recording where patients are not known)",
        markdown_table(["group", *columns], rows),
    ]
