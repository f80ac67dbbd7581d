"""Run rules over a table with Great Expectations, and word the failures."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eegops.errors import some

_DETAILS_IN_A_WARNING = 5


@dataclass(frozen=True)
class Rule:
    """An expectation, by its class name and arguments, with the message for when it is not met.

    `expected` is its heading in the Data Docs. `finding` is the message, and `detail` is formatted
    with each failing row. For a rule about the whole table, `finding` takes `{observed}` and
    `{lacking}`. A rule that `fails` stops the pipeline, and any other only warns.
    """

    expectation: str
    arguments: Mapping[str, Any]
    expected: str
    finding: str
    detail: str
    fails: bool


@dataclass(frozen=True)
class ValidationResult:
    """The messages of the rules that were not met, and Great Expectations' own `result`."""

    problems: tuple[str, ...]
    warnings: tuple[str, ...]
    result: Any


def check_rules(
    name: str, rows: Sequence[Mapping[str, Any]], rules: Sequence[Rule]
) -> ValidationResult:
    """Check `rows`, each of which names its `recording`. A rule skips a row without its column."""
    if not rows:
        rules = [rule for rule in rules if "column" not in rule.arguments]
    result = _run_suite(name, rows, rules)
    result.results.sort(key=lambda outcome: outcome.expectation_config.meta["rule"])
    problems: list[str] = []
    warnings: list[str] = []
    for rule, outcome in zip(rules, result.results, strict=True):
        if isinstance(observed := outcome.result.get("observed_value"), np.generic):
            outcome.result["observed_value"] = observed.item()  # the page cannot show NumPy's
        if outcome.success:
            continue
        if not outcome.result:
            raise RuntimeError(f"'{rule.expected}' could not be judged: {outcome.exception_info}")
        failing = [rows[index["row"]] for index in outcome.result.get("unexpected_index_list", ())]
        cases = dict.fromkeys((row["recording"], rule.detail.format_map(row)) for row in failing)
        if not cases:
            findings = problems if rule.fails else warnings
            findings.append(_table_finding(rule, outcome.result))
        elif rule.fails:
            for recording, detail in cases:
                ending = f": {detail}" if detail else "."
                problems.append(f"{recording} {rule.finding}{ending}")
        else:
            warnings.append(f"{rule.finding}: {_group_by_detail(cases)}.")
    return ValidationResult(tuple(problems), tuple(warnings), result)


def _group_by_detail(cases: Iterable[tuple[str, str]]) -> str:
    """List the recordings, with each detail given once after those that share it."""
    by_detail: dict[str, list[str]] = {}
    for recording, detail in cases:
        by_detail.setdefault(detail, []).append(recording)
    groups = list(by_detail.items())
    parts = [
        some(recordings, 3) + (f" ({detail.rstrip('.')})" if detail else "")
        for detail, recordings in groups[:_DETAILS_IN_A_WARNING]
    ]
    if rest := sum(len(recordings) for _, recordings in groups[_DETAILS_IN_A_WARNING:]):
        parts.append(f"and {rest} more")
    return "; ".join(parts)


def _table_finding(rule: Rule, result: Mapping[str, Any]) -> str:
    observed = result.get("observed_value")
    lacking = result.get("missing_list") or result.get("partial_missing_list") or ()
    return rule.finding.format(observed=observed, lacking=some(sorted(map(str, lacking))))


def _run_suite(name: str, rows: Sequence[Mapping[str, Any]], rules: Sequence[Rule]) -> Any:
    import great_expectations as gx
    import pandas as pd
    from great_expectations.data_context.types.base import (
        DataContextConfig,
        InMemoryStoreBackendDefaults,
        ProgressBarsConfig,
    )

    logging.getLogger("great_expectations").setLevel(logging.ERROR)
    config = DataContextConfig(
        store_backend_defaults=InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    context = gx.get_context(project_config=config, mode="ephemeral")
    columns = {"recording", *(rule.arguments.get("column", "recording") for rule in rules)}
    table = pd.DataFrame(list(rows), columns=sorted(columns)).assign(row=range(len(rows)))
    asset = context.data_sources.add_pandas("eegops").add_dataframe_asset(name)
    batch = asset.add_batch_definition_whole_dataframe(name).get_batch({"dataframe": table})
    expectations = [
        getattr(gx.expectations, rule.expectation)(
            **rule.arguments,
            description=rule.expected,
            severity="critical" if rule.fails else "warning",
            meta={"rule": number},
        )
        for number, rule in enumerate(rules)
    ]
    return batch.validate(
        gx.ExpectationSuite(name, expectations=expectations),
        result_format={
            "result_format": "COMPLETE",
            "unexpected_index_column_names": ["recording", "row"],
            "return_unexpected_index_query": False,
        },
    )
