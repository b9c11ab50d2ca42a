"""One run's work on a plant, which its ops share: one load, one plan, one pool of workers and one snapshot."""

import datetime as dt
import logging
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

from assets.pace import Pace
from fabdata.config import Config
from fabdata.errors import UserError
from fabdata.measured.inputs import InputReport, ensure_measured, load_inputs
from fabdata.names import counted, in_natural_order
from fabdata.planning.remembered import plan_steps
from fabdata.planning.staleness import Selection, StepState
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import PartitionRecord, partitions_by_step
from fabdata.warehouse.overview import TableColumns, verdicts_by_step
from fabdata.warehouse.quality_rows import Verdict
from fabdata.warehouse.snapshot import publish_results


@dataclass(frozen=True)
class Survey:
    """What `bbgc run` has loaded and planned, to learn whether a run is needed. It holds the turn until that ends."""

    inputs: InputReport
    states: Mapping[str, StepState]


@dataclass(frozen=True)
class RunScope:
    """What one process is to compute."""

    steps: Sequence[str]
    named: Sequence[str] | None
    """The partitions that the run was launched for. None for one that finds its own."""
    began: dt.datetime
    """When the run first had its turn. What was written since is the run's own."""
    is_first: bool
    """Whether no other process of the run has had a turn."""
    overlaps: bool
    """Whether later steps may be fitted while one is reported. Not if a user's asset may be waiting to read it."""


@dataclass(frozen=True)
class StepOutcome:
    """A step whose work has ended."""

    state: StepState
    """As it was before the work."""
    records: Sequence[PartitionRecord]
    """Of the partitions that the run has attempted, or was launched for."""
    verdicts: Sequence[Verdict]
    """On those partitions, or else on the last one; and any that withhold another."""
    tables: TableColumns
    error: UserError | None

    @property
    def step(self) -> str:
        return self.state.plan.step


class RunListener:
    """Hears how a run goes. This one does nothing, as the UI shows the run's log; `bbgc run` brings its own."""

    def fit_ended(self, step: str) -> None:
        """One fit has ended, well or not."""

    def step_ended(self, outcome: StepOutcome) -> None:
        """All of a step's partitions are written."""

    def gave_up(self, error: UserError) -> None:
        """An op has stopped on an error that the user can act on."""


class Computation:
    """Close it when the run ends: that gives up the warehouse's turn, and any fits under way."""

    def __init__(self, config: Config, request: Selection, listener: RunListener, survey: Survey | None) -> None:
        self.config = config
        self.warehouse = Warehouse.of(config)
        self.listener = listener
        self.steps_in_run = 0
        self._request = request
        self._survey = survey
        self._inputs = survey.inputs if survey else None
        self._held = ExitStack()
        self._progress: Iterator[tuple[int, str] | None] | None = None
        self._overlaps = False
        self._unended: set[str] = set()
        self._outcomes: dict[str, StepOutcome] = {}
        self._fault: Exception | None = None
        self._given_up: set[str] = set()

    @property
    def has_begun(self) -> bool:
        """Whether any step's work has been planned."""
        return self._progress is not None

    def load(self) -> InputReport:
        """Loads new files, unless a survey has done so. Raises as `load_inputs` does."""
        if self._survey:
            return self._survey.inputs
        # A run loads twice if an asset of the user's makes one source from the results of another.
        self._outcomes.clear()
        self._inputs = load_inputs(self.config, self.warehouse)
        return self._inputs

    def finish(self, step: str, scope: Callable[[], RunScope], log: logging.Logger) -> StepOutcome:
        """Computes until this step has ended. `scope` is asked once, when the warehouse's turn has come.

        Raises UserError if the warehouse or the cluster cannot be used, and then again for each step not yet ended.
        A step that is asked for after that, as under a retry policy, is tried afresh.
        """
        if step in self._given_up:
            self._fault = None
            self._given_up.clear()
        if not self._fault:
            try:
                self._advance(step, scope, log)
            except Exception as error:
                self._fault = error
                self._unended.clear()
                self._outcomes.pop(step, None)
                self.close()
        if self._fault and step not in self._outcomes:
            self._given_up.add(step)
            raise self._fault
        return self._outcomes.pop(step)

    def close(self) -> None:
        self._held.close()

    def _advance(self, step: str, scope: Callable[[], RunScope], log: logging.Logger) -> None:
        if step in self._outcomes:
            return
        if step not in self._unended:
            self._held.enter_context(self.warehouse.turn())
            self._progress = self._held.enter_context(closing(self._compute(scope())))
        for line in self._progress or ():
            if line:
                log.log(*line)
            elif self._overlaps and self._unended and step in self._outcomes:
                return
        self.close()

    def _compute(self, scope: RunScope) -> Generator[tuple[int, str] | None, None, None]:
        """Yields a log line with its level, or None when steps have ended."""
        self._overlaps = scope.overlaps
        self._unended = set(scope.steps)
        self.steps_in_run = len(scope.steps)
        states = self._states(scope)
        due = {step: keys for step, state in states.items() if (keys := self._due(state, scope))}
        self._end([state for step, state in states.items() if step not in due], scope, {}, {})
        if due:
            yield from self._fit(states, due, scope)
        if due or scope.is_first:
            publish_results(self.config, self.warehouse)

    def _states(self, scope: RunScope) -> dict[str, StepState]:
        if self._survey:
            return {step: self._survey.states[step] for step in scope.steps}
        if scope.is_first and not self._inputs:
            ensure_measured(self.config, self.warehouse)
        with self.warehouse.read() as con:
            plans = plan_steps(con, self.config, scope.steps)
            stored = partitions_by_step(con)
        return {step: StepState(plan, stored.get(step, {})) for step, plan in plans.items()}

    def _due(self, state: StepState, scope: RunScope) -> list[str]:
        selection = self._request
        if scope.named is not None:
            selection = Selection(tuple(scope.named), force=selection.force)
        # `force` must not redo what another process of this run has just written.
        needed = set(state.to_compute(replace(selection, force=False)))
        written = _written_in_run(state, scope)
        return [key for key in state.to_compute(selection) if key in needed or key not in written]

    def _fit(
        self, states: Mapping[str, StepState], due: Mapping[str, list[str]], scope: RunScope
    ) -> Iterator[tuple[int, str] | None]:
        from fabfit.plant_run import FitEnded, StepWork, compute_steps  # Not needed to load the definitions.

        work = [StepWork(states[step].plan, keys) for step, keys in due.items()]
        pace = Pace(sum(len(each.plan.days_of(each.keys)) for each in work))
        in_all = counted(sum(map(len, due.values())), "partition")
        attempted: dict[str, list[PartitionRecord]] = defaultdict(list)
        with closing(compute_steps(self.config, self.warehouse, work)) as events:  # type: ignore[type-var]
            for event in events:
                if isinstance(event, FitEnded):
                    pace.fit_ended()
                    self.listener.fit_ended(event.step)
                    if event.traceback:
                        fit = f"{event.step} on {event.day}" if event.day else event.step
                        yield logging.ERROR, f"The fit of {fit} failed.\n{event.traceback}"
                    continue
                for step, records in event.records.items():
                    attempted[step] += records
                yield logging.INFO, f"{sum(map(len, attempted.values())):,} of {in_all} written{pace.time_left()}."
                self._end([states[step] for step in event.ended], scope, attempted, event.errors)
                for step in event.ended:
                    self.listener.step_ended(self._outcomes[step])
                yield None

    def _end(
        self,
        states: Sequence[StepState],
        scope: RunScope,
        attempted: Mapping[str, Sequence[PartitionRecord]],
        errors: Mapping[str, UserError],
    ) -> None:
        """Opens the warehouse once for all of these steps."""
        if not states:
            return
        by_step = {state.plan.step: state for state in states}
        records = {
            step: [] if step in errors else _records(state, scope, attempted.get(step, ()))
            for step, state in by_step.items()
        }
        judged = {
            step: [record.partition for record in records[step]] or in_natural_order(state.stored)[-1:]
            for step, state in by_step.items()
        }
        with self.warehouse.read() as con:
            verdicts = verdicts_by_step(con, judged)
            tables = TableColumns.read(con, _tables_shown(self.config, by_step))
        for step, state in by_step.items():
            self._outcomes[step] = StepOutcome(state, records[step], verdicts[step], tables, errors.get(step))
            self._unended.discard(step)


def _tables_shown(config: Config, steps: Iterable[str]) -> Iterator[tuple[str, str]]:
    yield from (("quality", "missingness"), ("models", "fits"))
    for step in steps:
        yield "imputed", step
        yield from (("measured", each) for each in (step, *config.steps[step].after))


def _written_in_run(state: StepState, scope: RunScope) -> dict[str, PartitionRecord]:
    if scope.is_first:
        return {}
    return {key: record for key, record in state.stored.items() if record.written_at >= scope.began}


def _records(state: StepState, scope: RunScope, attempted: Sequence[PartitionRecord]) -> list[PartitionRecord]:
    """A backfill waits for every partition that it named, also those that needed no work or have no units."""
    records = _written_in_run(state, scope) | {record.partition: record for record in attempted}
    if scope.named is None:
        return list(records.values())
    known = {key: record for key, record in state.stored.items() if key in state.plan.partitions} | records
    return [known.get(key) or PartitionRecord(key, "done", "", "", 0, scope.began) for key in scope.named]
