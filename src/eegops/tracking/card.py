"""A model card, made from a bundle alone: it needs neither MLflow nor the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from eegops.evaluation.tables import COLUMNS, LEGEND, site_rows
from eegops.inference.bundle import Bundle
from eegops.inference.manifest import Decision
from eegops.tracking.check_results import Check
from eegops.tracking.markdown import as_table, as_text

FORMAT_VERSION = 1

_FEW_GROUPS = 10
_EVENT_MEASURES = (
    "In this table, `sensitivity` counts windows and `event_sensitivity` seizures. False alarms "
    "are the mean over patients here, and not pooled."
)


def model_card(bundle: Bundle, checks: Sequence[Check] = ()) -> dict[str, Any]:
    """The card as JSON. `scores` are those of the held-out groups, and `checks` the gate's."""
    manifest, scores = bundle.manifest, bundle.scores()
    origin, test = manifest.provenance, scores["test"]
    preparation, framing = bundle.model.preparation, bundle.model.framing
    listed = manifest.ensemble.members if manifest.ensemble else ()
    events = test["events"]
    return {
        "format_version": FORMAT_VERSION,
        "name": manifest.registered_name,
        "family": manifest.family,
        "task": manifest.task,
        "classes": list(manifest.classes),
        "positive_class": manifest.classes[manifest.positive],
        "simulated": origin.simulated,
        "leaky": origin.leaky,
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
            "dataset": origin.dataset,
            "sha256": origin.data_sha256,
            "validated": origin.validated,
            "terms": origin.terms,
            "citation": origin.citation,
        },
        "split": {
            "sha256": origin.split_sha256,
            "train_groups": len(origin.trained_groups),
            "validation_groups": len(origin.tuned_groups),
            "test_groups": test["groups"],
        },
        "scores": {
            "metrics": test["metrics"],
            "intervals": test["intervals"],
            "units": test["units"],
            "events": events and {k: v for k, v in events.items() if k != "by_patient"},
        },
        "scores_by_patient": _by_patient(test),
        "members": [
            {
                "name": member.name,
                "family": part.manifest.family,
                "weight": member.weight,
                "parameters": part.parameters,
            }
            for member, part in zip(listed, bundle.members, strict=True)
        ],
        "limits": [*_limits(bundle, test), *_unjudged(checks)],
        "rebuild": {
            "command": origin.command,
            "eegops_version": origin.eegops_version,
            "git_commit": origin.git_commit,
            "code_sha256": origin.code_sha256,
        },
    }


def card_markdown(card: Mapping[str, Any]) -> str:
    data, split, given, rebuild = card["data"], card["split"], card["input"], card["rebuild"]
    marks = ["simulated EEG"] * card["simulated"] + ["leaky"] * card["leaky"]
    heading = f"{card['family']} on {data['dataset']} {card['task']}"
    channels = (
        "any EEG channels" if given["any_channels"] else f"{len(given['channels'])} channel(s)"
    )
    parts = [
        f"# {as_text(heading)}" + (f" ({', '.join(marks)})" if marks else ""),
        f"Tells apart {as_text(', '.join(card['classes']))}, every {given['step_s']:.3g} s, from "
        f"{channels}, which it resamples to {given['rate_hz']:g} Hz. It has "
        f"{card['parameters']:,} parameters, and a decision took {card['latency_ms']:.1f} ms where "
        f"it was made. Bundle: `{card['bundle_sha256']}`.",
        "## Limits",
        "\n".join(f"- {as_text(limit)}" for limit in card["limits"]),
        *_decision(card),
        "## Scores on held-out groups",
        *_by_site(card["scores"]["events"]),
        as_table(["measure", "score", "95% interval"], _score_rows(card["scores"])),
        *[_EVENT_MEASURES] * bool(card["scores"]["events"]),
        *_gate(card["checks"]),
        "## Data",
        f"- Data set: {as_text(data['dataset'])}, `{data['sha256']}`\n"
        f"- Validation: {'passed' if data['validated'] else 'not passed'}\n"
        f"- Terms of use: {as_text(data['terms'])}\n"
        + (f"- Cite: {as_text(data['citation'])}\n" if data["citation"] else "")
        + f"- Split: {split['train_groups']} groups to train, {split['validation_groups']} to "
        f"tune and {split['test_groups']} held out, `{split['sha256']}`"
        + ". Groups that the model in --from saw are counted"
        * (" --from " in rebuild["command"]),
    ]
    if members := card["members"]:
        parts += ["## Members", as_table(list(members[0]), (m.values() for m in members))]
    parts += [
        "## Rebuild",
        "\n".join(f"    {line}" for line in rebuild["command"].splitlines()),
        f"Made by eegops {as_text(rebuild['eegops_version'])}, code `{rebuild['code_sha256'][:16]}`"
        + (f", at commit `{rebuild['git_commit']}`." if rebuild["git_commit"] else "."),
    ]
    # Last, since it is the one part that grows with the data.
    patients = card["scores_by_patient"]
    columns = list(dict.fromkeys(name for own in patients.values() for name in own))
    rows = ([patient, *map(own.get, columns)] for patient, own in patients.items())
    parts += ["## Scores by patient (by recording where patients are not known)"]
    return "\n\n".join([*parts, as_table(["group", *columns], rows)]) + "\n"


def _decision(card: Mapping[str, Any]) -> list[str]:
    if not card["input"]["continuous"]:
        return []
    words = Decision(**card["decision"]).in_words(card["input"]["step_s"])
    return ["## Decision", as_text(f"{words.capitalize()}. {card['decision_note'] or ''}")]


def _by_site(events: Mapping[str, Any] | None) -> list[str]:
    """A bundle of the first release has no scores by site."""
    return [as_table(COLUMNS, site_rows(events)), LEGEND] if events and "by_site" in events else []


def _gate(listed: Sequence[Mapping[str, Any]]) -> list[str]:
    checks = [Check(**check) for check in listed]
    rows = ([check.name, check.result, check.figure, check.demand] for check in checks)
    return ["## The gate", as_table(["check", "result", "figure", "limit"], rows)] if checks else []


def _unjudged(checks: Sequence[Check]) -> list[str]:
    names = [check.name for check in checks if not check.judged]
    return [f"The gate had too little data to judge {', '.join(names)}."] if names else []


def _by_patient(test: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    patients = {group: dict(own) for group, own in test["by_group"].items()}
    for patient, own in (test["events"]["by_patient"] if test["events"] else {}).items():
        patients.setdefault(patient, {}).update(
            event_sensitivity=own["event"]["sensitivity"],
            false_alarms_per_day=own["event"]["false_alarms_per_day"],
        )
    return patients


def _limits(bundle: Bundle, test: Mapping[str, Any]) -> Iterator[str]:
    manifest, origin = bundle.manifest, bundle.manifest.provenance
    yield "Research software, not a medical device."
    yield from origin.limits
    if origin.simulated:
        yield "Trained and scored on simulated EEG: the scores say nothing about real patients."
    if origin.leaky:
        yield "Leaky: pieces of one recording lay on both sides, so the scores are inflated."
    yield (
        f"The scores are of {test['groups']} held-out group(s) of '{origin.dataset}', from "
        "the sites that it was trained on. Other sites, montages and amplifiers were not tested."
    )
    patients = (test["events"] or {}).get("by_patient", {}).values()
    if 0 < (ill := sum(bool(own.get("seizures")) for own in patients)) < test["groups"]:
        yield f"Only {ill} of them had seizures, so the share found rests on those alone."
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
    elif test["events"] and test["events"]["note"]:
        yield test["events"]["note"]
    if review_note := (test["events"] or {}).get("review_note"):
        yield review_note


def _score_rows(scores: Mapping[str, Any]) -> Iterator[list[Any]]:
    for name, value in scores["metrics"].items():
        bounds = scores["intervals"].get(name)
        yield [name, value, bounds and f"{bounds[0]:.3f} to {bounds[1]:.3f}"]
    if events := scores["events"]:
        name = "false_alarms_per_day"
        bounds = events.get("intervals", {}).get(name)
        yield [name, events["event"][name], bounds and f"{bounds[0]:.1f} to {bounds[1]:.1f}"]
        yield ["detection_delay_s", events["detection_delay_s"], None]
