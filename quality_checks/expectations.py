"""The only module that talks to Great Expectations, which takes seconds to import and so is imported late."""

import difflib
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from fabdata.config import Config
from fabdata.config.checks import Expectation
from fabdata.errors import ConfigError
from fabdata.names import counted
from quality_checks.wording import listed, number

# A context has one active batch, and Dagster may judge two steps on two threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True)
class LimitedSummary:
    """Figures by row, and an upper limit for some of their columns."""

    figures: pd.DataFrame
    limits: Mapping[str, float]


@cache
def _batch_definition() -> Any:
    """Where frames are handed over: a context that keeps nothing on disk and reports nothing to anyone."""
    import great_expectations as gx
    from great_expectations.data_context.types import base

    settings = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        analytics_enabled=False,
        progress_bars=base.ProgressBarsConfig(globally=False),
    )
    context = gx.get_context(project_config=settings, mode="ephemeral")
    return (
        context.data_sources.add_pandas("bbgc").add_dataframe_asset("rows").add_batch_definition_whole_dataframe("all")
    )


def prepare_checks(config: Config) -> None:
    """Raises ConfigError for an expectation of the user's that Great Expectations refuses."""
    for step in config.checks.steps:
        prepare_step_checks(config, step)


def prepare_step_checks(config: Config, step: str) -> None:
    """As `prepare_checks`, for one step."""
    for own in config.checks.for_step(step).expect:
        build_expectation(step, own)


def import_checks() -> None:
    """Imports Great Expectations now, rather than when the first verdict is due."""
    _batch_definition()


def rows_above(summaries: Sequence[LimitedSummary]) -> list[dict[str, list[int]]]:
    """Validates the summaries against their limits. For each, gives every limited column's offending rows. NaN passes.

    An expectation costs the same for one row as for thousands, so all are validated as one column of excesses.
    """
    offending: list[dict[str, list[int]]] = [{column: [] for column in each.limits} for each in summaries]
    answers = []
    excesses = []
    for summary, found in zip(summaries, offending, strict=True):
        for column, limit in summary.limits.items():
            answers.append(found[column])
            excesses.append(summary.figures[column].to_numpy(float) - limit)
    starts = np.cumsum([0, *map(len, excesses)])
    if not starts[-1]:
        return offending
    from great_expectations.expectations import ExpectColumnValuesToBeBetween

    frame = pd.DataFrame({"excess": np.concatenate(excesses)})
    (outcome,) = _validate(frame, [ExpectColumnValuesToBeBetween(column="excess", max_value=0)], "COMPLETE")
    rows = outcome.result.get("unexpected_index_list", [])
    # Silence must never pass for success.
    if outcome.result.get("unexpected_count") != len(rows):
        raise RuntimeError(f"Great Expectations gave no full answer: {_error_of(outcome)}")
    for row, part in zip(rows, np.searchsorted(starts, rows, "right") - 1, strict=True):
        answers[part].append(int(row - starts[part]))
    return offending


def build_expectation(step: str, own: Expectation) -> Any:
    """The user's expectation as Great Expectations' object. Raises ConfigError if there can be none."""
    from great_expectations import expectations
    from great_expectations.expectations.expectation import Expectation as Base

    kinds = {
        kind.expectation_type: kind
        for kind in vars(expectations).values()
        if isinstance(kind, type)
        and issubclass(kind, Base)
        and getattr(kind, "expectation_type", "").startswith("expect")
    }
    kinds |= {kind.__name__: kind for kind in kinds.values()}
    where = f'checks.steps.{step}.expect "{own.name}"'
    if own.type not in kinds:
        near = difflib.get_close_matches(own.type, kinds, n=1, cutoff=0)[0]
        raise ConfigError(f'{where}: Great Expectations has no type "{own.type}". Did you mean "{near}"?')
    try:
        return kinds[own.type](**own.arguments)
    except Exception as error:  # Its validators raise several unrelated types.
        detail = " ".join(str(error).split())
        raise ConfigError(f"{where}: change its `arguments`, which Great Expectations refuses: {detail}") from None


def failure_of(expectation: Any, rows: pd.DataFrame) -> str | None:
    """Why the rows do not meet the user's expectation, or None if they do. One that cannot run has failed."""
    (outcome,) = _validate(rows.reset_index(drop=True), [expectation], "BASIC")
    if outcome.success:
        return None
    result = outcome.result
    column = getattr(expectation, "column", None)
    subject = expectation.expectation_type + (f" on {column}" if column else "")
    if "unexpected_count" in result:
        examples = listed([_shown(value) for value in result.get("partial_unexpected_list", [])[:3]])
        failing = f"{result['unexpected_count']:,} of {counted(result['element_count'], 'unit')}"
        return f"{subject} fails for {failing}" + (f", such as {examples}." if examples else ".")
    if "observed_value" in result:
        return f"{subject} fails: found {_shown(result['observed_value'])}."
    return f"{subject} could not be met: {_error_of(outcome) or 'no such column.'}"


def _validate(frame: pd.DataFrame, expectations: list[Any], result_format: str) -> list[Any]:
    from great_expectations import ExpectationSuite

    with _one_at_a_time:
        batch = _batch_definition().get_batch({"dataframe": frame})
        suite = ExpectationSuite(name="bbgc", expectations=[expectation.copy() for expectation in expectations])
        detail = {"result_format": result_format, "partial_unexpected_count": 0 if result_format == "COMPLETE" else 3}
        return list(batch.validate(suite, result_format=detail).results)


def _error_of(outcome: Any) -> str:
    info = outcome.exception_info or {}
    errors = [info] if "exception_message" in info else list(info.values())
    return next((str(error["exception_message"]) for error in errors if error["exception_message"]), "")


def _shown(value: object) -> str:
    return number(value) if isinstance(value, float) else str(value)[:200]
