"""How `bbgc run` and `bbgc status` word the state of partitions."""

from collections.abc import Iterable, Mapping

from bbgc_core import MODEL_VERSION
from fabdata.config import Config
from fabdata.names import counted, in_natural_order
from fabdata.planning.plan import StepPlan
from fabdata.planning.staleness import PartitionState
from fabdata.sql import Connection
from fabdata.warehouse.model_tables import PartitionRecord
from fabdata.warehouse.quality_rows import Verdict
from fabdata.warehouse.quality_tables import stored_verdicts

_MOST_REASONS = 10


def state_lines(step: str, states: Mapping[str, PartitionState]) -> list[str]:
    """A line for each state and reason, with the partitions that share them."""
    keys_by_reason: dict[PartitionState, list[str]] = {}
    for key, state in states.items():
        keys_by_reason.setdefault(state, []).append(key)
    worst_first = sorted(keys_by_reason.items(), key=lambda item: item[0].status not in ("failed", "blocked"))
    lines = [f"{step}: {_some(keys)} {status}: {reason.rstrip('.')}." for (status, reason), keys in worst_first]
    if more := sum(len(keys) for _, keys in worst_first[_MOST_REASONS:]):
        return [*lines[:_MOST_REASONS], f"{step}: and {more:,} more; the table models.partitions has each failure."]
    return lines


def outside_lines(config: Config, plan: StepPlan) -> list[str]:
    """A line about the step's units that no partition holds, if there are any."""
    if not plan.units_outside:
        return []
    span = f"{config.partitions.start} to {config.partitions.end or 'today'}"
    return [
        f"{plan.step}: not written, as their dates are in the future or outside the partitions ({span}): "
        f"{counted(plan.units_outside, 'unit')}. See `start` and `end` in [partitions]."
    ]


def _some(keys: list[str]) -> str:
    return ", ".join(keys) if len(keys) <= 4 else f"{len(keys):,} partitions ({keys[0]} ... {keys[-1]})"


def evidence_lines(con: Connection, step: str, records: Iterable[PartitionRecord]) -> list[str]:
    """How the last of these partitions with an estimate did against the simple rule, and any failed track record."""
    records = list(records)
    return evidence_from(step, records, stored_verdicts(con, step, in_natural_order(_with_units(records))[-1:]))


def evidence_from(step: str, records: Iterable[PartitionRecord], verdicts: Iterable[Verdict]) -> list[str]:
    """As `evidence_lines`, given verdicts that include those on the last of the partitions."""
    by_key = _with_units(records)
    keys = in_natural_order(by_key)
    newest = last_estimated(by_key.values())
    lines = []
    if newest and newest.error_vs_simple is not None:
        lines.append(
            f"{step}: held-out error is {newest.error_vs_simple:.2f} of the simple rule's, in {newest.partition}."
        )
    elif newest and newest.model_version == MODEL_VERSION:
        lines.append(f"{step}: too few readings to tell whether it beats the simple rule, in {newest.partition}.")
    later = [found for found in verdicts if found.stage == "later" and found.partition in keys[-1:]]
    return lines + [f"{step}: {found.message}" for found in later if not found.passed]


def last_estimated(records: Iterable[PartitionRecord]) -> PartitionRecord | None:
    """The last of these partitions that has an estimate."""
    by_key = _with_units(records)
    return next((by_key[key] for key in reversed(in_natural_order(by_key)) if by_key[key].filled), None)


def _with_units(records: Iterable[PartitionRecord]) -> dict[str, PartitionRecord]:
    return {record.partition: record for record in records if record.has_rows and record.units}
