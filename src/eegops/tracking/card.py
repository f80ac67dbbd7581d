"""Model cards, as JSON and as Markdown. They need only a bundle, not MLflow or the data."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from eegops.evaluation.tables import SITE_COLUMNS, SITE_LEGEND, site_rows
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
        yield "Leaky: pieces of one recording were trained and tested on, so scores are inflated."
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
            "be in both the training and the test set."
        )
    elif events and events["note"]:
        yield events["note"]
    if review_note := events.get("review_note"):
        yield review_note
    if unjudged := [check.name for check in checks if not check.judged]:
        yield f"The gate had too little data to judge {', '.join(unjudged)}."


def card_markdown(card: Mapping[str, Any]) -> str:
    return "\n\n".join(_paragraphs(card)) + "\n"


def caveat_suffix(simulated: bool, leaky: bool) -> str:
    """Return the end of a title, such as " (simulated EEG, leaky)", or an empty string."""
    applies = {"simulated EEG": simulated, "leaky": leaky}
    caveats = ", ".join(text for text in applies if applies[text])
    return f" ({caveats})" if caveats else ""


def _paragraphs(card: Mapping[str, Any]) -> Iterator[str]:
    heading = escape_markdown(f"{card['family']} on {card['data']['dataset']} {card['task']}")
    yield f"# {heading}{caveat_suffix(card['simulated'], card['leaky'])}"
    signal, classes = card["input"], escape_markdown(", ".join(card["classes"]))
    channels = (
        "any EEG channels" if signal["any_channels"] else f"{len(signal['channels'])} channel(s)"
    )
    yield (
        f"Tells apart {classes}, every {signal['step_s']:.3g} s, from "
        f"{channels}, which it resamples to {signal['rate_hz']:g} Hz. It has "
        f"{card['parameters']:,} parameters, and a decision took {card['latency_ms']:.1f} ms where "
        f"it was made. Bundle: `{card['bundle_sha256']}`."
    )

    yield "## Limits"
    yield "\n".join(f"- {escape_markdown(limit)}" for limit in card["limits"])

    if signal["continuous"]:
        yield "## Decision"
        rule = Decision(**card["decision"]).in_words(signal["step_s"])
        yield escape_markdown(f"{rule.capitalize()}. {card['decision_note'] or ''}")

    yield "## Scores on held-out groups"
    events = card["scores"]["events"]
    # A bundle of the first release has no scores by site.
    if events and "by_site" in events:
        yield markdown_table(SITE_COLUMNS, site_rows(events))
        yield SITE_LEGEND
    yield markdown_table(["measure", "score", "95% interval"], _score_rows(card["scores"]))
    if events:
        yield _EVENT_METRICS_NOTE

    if checks := [Check(**check) for check in card["checks"]]:
        yield "## The gate"
        results = ([check.name, check.result, check.figure, check.requirement] for check in checks)
        yield markdown_table(["check", "result", "figure", "limit"], results)

    yield "## Data"
    yield "\n".join(_data_lines(card))

    if members := card["members"]:
        yield "## Members"
        yield markdown_table(list(members[0]), (member.values() for member in members))

    yield "## Rebuild"
    rebuild = card["rebuild"]
    yield "\n".join(f"    {line}" for line in rebuild["command"].splitlines())
    version = escape_markdown(rebuild["eegops_version"])
    commit = f", at commit `{rebuild['git_commit']}`" if rebuild["git_commit"] else ""
    yield f"Made by eegops {version}, code `{rebuild['code_sha256'][:16]}`{commit}."

    # Last, since it is the one section that grows with the data.
    yield "## Scores by patient (by recording where patients are not known)"
    patients = card["scores_by_patient"]
    columns = list(dict.fromkeys(name for scores in patients.values() for name in scores))
    rows = ([patient, *map(scores.get, columns)] for patient, scores in patients.items())
    yield markdown_table(["group", *columns], rows)


def _score_rows(scores: Mapping[str, Any]) -> Iterator[list[Any]]:
    for name, value in scores["metrics"].items():
        bounds = scores["intervals"].get(name)
        yield [name, value, bounds and f"{bounds[0]:.3f} to {bounds[1]:.3f}"]
    if events := scores["events"]:
        name = "false_alarms_per_day"
        bounds = events.get("intervals", {}).get(name)
        yield [name, events["event"][name], bounds and f"{bounds[0]:.1f} to {bounds[1]:.1f}"]
        yield ["detection_delay_s", events["detection_delay_s"], None]


def _data_lines(card: Mapping[str, Any]) -> Iterator[str]:
    data, split = card["data"], card["split"]
    yield f"- Data set: {escape_markdown(data['dataset'])}, `{data['sha256']}`"
    yield f"- Validation: {'passed' if data['validated'] else 'not passed'}"
    yield f"- Terms of use: {escape_markdown(data['terms'])}"
    if data["citation"]:
        yield f"- Cite: {escape_markdown(data['citation'])}"
    fine_tuned = " --from " in card["rebuild"]["command"]
    note = ". Groups that the model in --from saw are counted" if fine_tuned else ""
    yield (
        f"- Split: {split['train_groups']} groups to train, {split['validation_groups']} to "
        f"tune and {split['test_groups']} held out, `{split['sha256']}`{note}"
    )
