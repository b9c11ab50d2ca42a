"""`bbgc run`: loads the files, finds what is due, and only if there is any work starts a Dagster run."""

import sys
from dataclasses import dataclass

from fabdata.config import Config
from fabdata.loading import has_new_files
from fabdata.measured.inputs import load_inputs
from fabdata.names import counted
from fabdata.planning.staleness import Selection, StepState, step_states
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.result_tables import tables_in_shape
from fabdata.warehouse.snapshot import publish_results, snapshot_is_current
from pipelines.state_lines import outside_lines, state_lines


@dataclass(frozen=True)
class _Survey:
    states: dict[str, StepState]
    needs_publishing: bool
    """A result table lacks a column, or the snapshot is behind."""


def refresh(config: Config, selection: Selection) -> bool:
    """Prints what it does. Returns whether every file is accepted and every selected partition is done."""
    try:
        return _refresh(config, Warehouse.of(config), selection)
    except KeyboardInterrupt:
        print("Interrupted. What was written is kept. Run it again to go on from there.", file=sys.stderr)
        raise


def _refresh(config: Config, warehouse: Warehouse, selection: Selection) -> bool:
    selection.check(config)
    if any(step.expect for step in config.checks.steps.values()) and has_new_files(config, warehouse):
        from quality_checks.expectations import prepare_checks

        prepare_checks(config)  # A bad expectation is a bad config, which must leave the warehouse as it was.
    with warehouse.turn():
        inputs = load_inputs(config, warehouse)
        survey = _survey(config, warehouse)
    for line in inputs.lines():
        print(line)
    selection.check(config, lots={key for state in survey.states.values() for key in state.keys})

    due = {step: keys for step, state in survey.states.items() if (keys := state.to_compute(selection))}
    succeeded = True
    if due or inputs.changed:
        from pipelines.launch import launch  # Dagster's import alone would double the time of an idle run.

        fits = sum(len(survey.states[step].plan.days_of(keys)) for step, keys in due.items())
        succeeded = launch(config, selection, list(due), fits)
        survey = _survey(config, warehouse)
    if survey.needs_publishing:
        publish_results(config, warehouse)

    withheld = {step: state.withheld(selection) for step, state in survey.states.items()}
    if not due:
        done = sum(selection.includes(key) for state in survey.states.values() for key in state.plan.partitions)
        done -= sum(map(len, withheld.values()))
        standing = "as the files accepted so far left them" if inputs.loaded.refused else "up to date"
        print(f"Nothing to compute: {counted(done, 'partition')} {standing}.")
    for step, state in survey.states.items():
        for line in [*state_lines(step, withheld[step]), *outside_lines(config, state.plan)]:
            print(line)
    return succeeded and not inputs.loaded.refused and not any(withheld.values())


def _survey(config: Config, warehouse: Warehouse) -> _Survey:
    with warehouse.read() as con:
        in_shape = all(tables_in_shape(con, config, step) for step in config.steps)
        return _Survey(
            states=step_states(con, config),
            needs_publishing=not (in_shape and snapshot_is_current(con, config, warehouse)),
        )
