"""What `bbgc init` cannot be sure of, and so leaves to the user: keys that it writes, mostly as comments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fabdata.config import Source
from fabdata.guessing.clock import time_columns
from fabdata.guessing.hints import mentions
from fabdata.guessing.sources import GuessedSource, names_of
from fabdata.guessing.steps import variable_names
from fabdata.names import fold
from fabdata.readings import State

_HISTORIAN_SAMPLES = 50
_MOST_TRACE_VARIABLES = 200


@dataclass(frozen=True)
class Suggestion:
    key: str
    value: object
    why: str
    is_set: bool = False
    """Whether it is written as a key, and not as a comment."""


def for_source(source: GuessedSource, others: dict[str, GuessedSource]) -> Iterator[Suggestion]:
    """`others` are all the sources, by name."""
    roles = source.roles
    if roles.is_trace:
        yield from _fewer_statistics(source)
    elif roles.time and roles.time[0] in roles.unit and len(source.instants) >= _HISTORIAN_SAMPLES:
        yield Suggestion("layout", "trace", "if these are a historian's samples, with one of these in place of `unit`:")
        for name, other in others.items():
            if other is not source and (during := _during(source, name, other)):
                yield Suggestion("during", during, "gives each unit the samples of its time in the tool")
        yield Suggestion("every", "10min", "makes a unit of each slot of time")
    elif _may_list_additions(source):
        yield Suggestion("blank_means", 0, "if an empty cell says that nothing was added, and is no gap")
        if roles.repeats:
            yield Suggestion("aggregate", "sum", "in place of the one above, if the rows of a unit add up")


def strata_of(sources: Sequence[GuessedSource]) -> Suggestion | None:
    """The groups that are named as products are, and the path of a trace."""
    groups = [group for source in sources for group in source.roles.groups]
    names = [group.name for group in groups if group.levels > 1 and mentions(group.name, "stratum")]
    names += ["_path" for source in sources if source.roles.phase]
    why = "if each of their labels has its own level and spread; otherwise they are detected"
    return Suggestion("strata", list(dict.fromkeys(names)), why) if names else None


def _fewer_statistics(trace: GuessedSource) -> Iterator[Suggestion]:
    """Every night's checks and fits take time by the variable, and a wide trace's means say most of what it has."""
    roles = trace.roles
    each = len(variable_names(trace.columns, roles)) * (roles.phase.levels if roles.phase else 1)
    default = Source.model_fields["statistics"].default
    if each * len(default) > _MOST_TRACE_VARIABLES:
        kept = ["mean", "sd"] if 2 * each <= _MOST_TRACE_VARIABLES else ["mean"]
        why = f"each makes {each:,} variables, and more take longer; the default is {', '.join(default)}"
        yield Suggestion("statistics", kept, why, is_set=True)


def _during(historian: GuessedSource, name: str, log: GuessedSource) -> dict[str, object] | None:
    times = names_of(time_columns(log.columns))
    start = next((each for each in times if mentions(each, "start")), None)
    end = next((each for each in times if mentions(each, "end")), None)
    if not (start and end and log.roles.unit) or log.roles.is_trace:
        return None
    theirs = set(map(fold, log.columns.table.names))
    same = [each.name for each in historian.columns if fold(each.name) in theirs and mentions(each.name, "group")]
    return {"source": name, "start": start, "end": end} | ({"same": same} if same else {})


def _may_list_additions(source: GuessedSource) -> bool:
    """Many cells are empty, and none that is filled is 0 or less."""
    roles = source.roles
    if roles.value:
        amounts = source.columns.readings(roles.value)
        cells = len(source.units) * (source.columns.combined(roles.variable).max() + 1) if roles.unit else 0
        return bool(len(amounts) < 0.6 * cells and not (amounts <= 0).any())
    numbers = [column.numbers for column in roles.readings]
    is_blank = np.array([each.states == State.BLANK for each in numbers])
    is_positive = not any((each.values <= 0).any() for each in numbers)
    return bool(is_blank.mean() > 0.4 and is_blank.all(axis=0).mean() < 0.4 and is_positive)
