"""`bbgc status`: reads the warehouse, and changes nothing."""

from collections import Counter

from rich.cells import cell_len

from bbgc_core import MODEL_VERSION
from fabdata.config import Config
from fabdata.loading import folder_notes, has_new_files
from fabdata.names import counted, listed
from fabdata.planning.staleness import StepState, step_states
from fabdata.sql import Connection
from fabdata.warehouse.catalog import refused_files, stored_sources
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import stored_steps
from fabdata.warehouse.rejects import reject_counts
from pipelines.state_lines import evidence_lines, outside_lines, state_lines

_COLUMNS = ("done", "stale", "missing", "failed", "blocked")


def print_status(config: Config) -> None:
    """A table of each step's partitions by state, then a line for everything that needs attention."""
    warehouse = Warehouse.of(config)
    if not warehouse.path.exists():
        print(f"There is no warehouse at {warehouse.path} yet. `bbgc run` makes it.")
        return
    with warehouse.read() as con:
        states = step_states(con, config)
        notes = [line for state in states.values() for line in _step_notes(config, state)]
        notes += _input_notes(con, config, warehouse)
        evidence = [line for step, state in states.items() for line in evidence_lines(con, step, state.stored.values())]
    print(f"Partitions in {warehouse.path}", "", *_table(states), "", sep="\n")
    if evidence:
        print(*evidence, "", sep="\n")
    print("\n".join(notes) or "Everything is up to date.")


def _table(states: dict[str, StepState]) -> list[str]:
    width = max(map(cell_len, ["step", *states]))
    rows: list[tuple[str, list[str]]] = [("step", list(_COLUMNS))]
    for step, state in states.items():
        counts: Counter[str] = Counter(state.state_of(key).status for key in state.keys)
        rows.append((step, [f"{counts[column]:,}" for column in _COLUMNS]))
    return [name + " " * (width - cell_len(name)) + "".join(cell.rjust(9) for cell in cells) for name, cells in rows]


def _step_notes(config: Config, state: StepState) -> list[str]:
    step = state.plan.step
    notes = state_lines(step, state.unfinished)
    if older := sum(record.model_version < MODEL_VERSION for record in state.stored.values()):
        notes.append(
            f"{step}: {counted(older, 'partition')} from an older model version; `bbgc run --force` redoes them."
        )
    if not state.plan.units_by_day:
        notes.append(f"{step}: no units have been loaded.")
    return notes + outside_lines(config, state.plan)


def _input_notes(con: Connection, config: Config, warehouse: Warehouse) -> list[str]:
    notes = [f"Refused ({refusal.source}): {refusal.message}" for refusal in refused_files(con, config)]
    notes += [
        f"{count.step or count.source}: {counted(count.rows, 'row')} rejected ({count.reason.replace('_', ' ')}); "
        "see the table quality.rejects."
        for count in reject_counts(con, config)
    ]
    notes += folder_notes(config, warehouse)
    if has_new_files(config, warehouse):
        notes.append("There are new or changed inputs, which the counts above do not reflect. `bbgc run` loads them.")
    if gone := [step for step in stored_steps(con) if step not in config.steps]:
        notes.append(f"No longer in the config, so their tables are not kept up to date: {listed(gone)}.")
    if gone := [source for source in stored_sources(con) if source not in config.sources]:
        notes.append(f"Sources that are no longer in the config, and whose rows stay in `raw`: {listed(gone)}.")
    return notes
