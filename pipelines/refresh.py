"""`bbgc run`: loads the files, finds what is due, and only if there is any work starts a Dagster run."""

import sys

from assets.computation import Survey
from fabdata.config import Config
from fabdata.loading import has_new_files
from fabdata.measured.inputs import load_inputs
from fabdata.names import counted
from fabdata.planning.staleness import Selection, StepState, step_states
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import partitions_by_step
from fabdata.warehouse.result_tables import tables_in_shape
from fabdata.warehouse.snapshot import publish_results, snapshot_is_current
from pipelines.state_lines import outside_lines, state_lines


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
        for line in inputs.lines():
            print(line)
        with warehouse.read() as con:
            states = step_states(con, config)
        selection.check(config, lots={key for state in states.values() for key in state.keys})

        due = {step: keys for step, state in states.items() if (keys := state.to_compute(selection))}
        succeeded = True
        if due or inputs.changed:
            from pipelines.launch import launch  # Dagster's import alone would double the time of an idle run.

            succeeded = launch(config, selection, Survey(inputs, states), due)
            with warehouse.read() as con:
                stored = partitions_by_step(con)
            states = {step: StepState(state.plan, stored.get(step, {})) for step, state in states.items()}
        if _needs_publishing(config, warehouse):
            publish_results(config, warehouse)

    withheld = {step: state.withheld(selection) for step, state in states.items()}
    if not due:
        done = sum(selection.includes(key) for state in states.values() for key in state.plan.partitions)
        done -= sum(map(len, withheld.values()))
        standing = "as the files accepted so far left them" if inputs.loaded.refused else "up to date"
        print(f"Nothing to compute: {counted(done, 'partition')} {standing}.")
    for step, state in states.items():
        for line in [*state_lines(step, withheld[step]), *outside_lines(config, state.plan)]:
            print(line)
    return succeeded and not inputs.loaded.refused and not any(withheld.values())


def _needs_publishing(config: Config, warehouse: Warehouse) -> bool:
    """Whether a result table lacks a column, or the snapshot is behind."""
    with warehouse.read() as con:
        in_shape = all(tables_in_shape(con, config, step) for step in config.steps)
        return not (in_shape and snapshot_is_current(con, config, warehouse))
