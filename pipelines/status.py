"""`bbgc status`: reads the warehouse, and changes nothing."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence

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
from pipelines.state_lines import evidence_lines, last_estimated, outside_lines, state_lines
from quality_checks import wording

_COLUMNS = ("done", "stale", "missing", "failed", "blocked")
_MOST_STEPS = 20
_MOST_ERRORS = 5


def print_status(config: Config, every_step: bool = False) -> None:
    """A table of each step's partitions by state, then a line for everything that needs attention.

    A long route is summed up, with its worst steps named, unless `every_step` is asked for.
    """
    warehouse = Warehouse.of(config)
    if not warehouse.path.exists():
        print(f"There is no warehouse at {warehouse.path} yet. `bbgc run` makes it.")
        return
    with warehouse.read() as con:
        states = step_states(con, config)
        input_notes = _input_notes(con, config, warehouse)
        evidence = {step: evidence_lines(con, step, state.stored.values()) for step, state in states.items()}
    counts: dict[str, Counter[str]] = {
        step: Counter(state.state_of(key).status for key in state.keys) for step, state in states.items()
    }
    notes = {step: _step_notes(config, state) for step, state in states.items()}
    if every_step or len(states) <= _MOST_STEPS:
        paragraphs = [_table(list(counts.items())), _joined(evidence), _joined(notes) + input_notes]
        hint = []
    else:
        worst_first = sorted(counts, key=lambda step: _trouble(counts[step]), reverse=True)
        paragraphs = [
            _table(_summed_up(counts, worst_first)),
            _evidence_in_brief(states, evidence),
            _merged({step: notes[step] for step in worst_first}) + input_notes,
        ]
        hint = ["`bbgc status --all` lists every step."]
    paragraphs[-1] = paragraphs[-1] or ["Everything is up to date."]
    print("\n\n".join("\n".join(lines) for lines in [[f"Partitions in {warehouse.path}"], *paragraphs, hint] if lines))


def _table(counts: Sequence[tuple[str, Counter[str]]]) -> list[str]:
    rows = [("step", list(_COLUMNS)), *((name, [f"{own[column]:,}" for column in _COLUMNS]) for name, own in counts)]
    width = max(cell_len(name) for name, _ in rows)
    return [name + " " * (width - cell_len(name)) + "".join(cell.rjust(9) for cell in cells) for name, cells in rows]


def _joined(lines_by_step: Mapping[str, list[str]]) -> list[str]:
    return [line for lines in lines_by_step.values() for line in lines]


def _trouble(counts: Counter[str]) -> tuple[int, int]:
    return counts["failed"] + counts["blocked"], counts["stale"] + counts["missing"]


def _summed_up(counts: Mapping[str, Counter[str]], worst_first: Sequence[str]) -> list[tuple[str, Counter[str]]]:
    """A row for each of the worst steps that are not done, and one for all the others."""
    named = [step for step in worst_first[:_MOST_STEPS] if any(_trouble(counts[step]))]
    others = [counts[step] for step in worst_first[len(named) :]]
    label = counted(len(others), "other step" if named else "step")
    return [*((step, counts[step]) for step in named), (label, sum(others, Counter()))]


def _evidence_in_brief(states: Mapping[str, StepState], evidence: Mapping[str, list[str]]) -> list[str]:
    """The usual error, the highest few, and all else that is said of any step, such as a failed track record."""
    newest = {step: last_estimated(state.stored.values()) for step, state in states.items()}
    errors = {step: own.error_vs_simple for step, own in newest.items() if own and own.error_vs_simple is not None}
    others = _merged({step: lines[1:] if step in errors else lines for step, lines in evidence.items()})
    if not errors:
        return others
    worse = sum(error > 1 for error in errors.values())
    usual = (
        f"Over {counted(len(errors), 'step')}, the median held-out error is {statistics.median(errors.values()):.2f} "
        f"of the simple rule's. It is worse than that rule in {worse or 'none'}. The highest:"
    )
    highest = sorted(errors, key=errors.__getitem__, reverse=True)[:_MOST_ERRORS]
    return [usual, *(evidence[step][0] for step in highest), *others]


def _merged(lines_by_step: Mapping[str, list[str]]) -> list[str]:
    """A sentence that holds for several steps stands once. Each line starts with its step's name."""
    steps_by_sentence: dict[str, list[str]] = {}
    for step, lines in lines_by_step.items():
        for line in lines:
            steps_by_sentence.setdefault(line.removeprefix(f"{step}: "), []).append(step)
    return [f"{wording.listed(steps)}: {sentence}" for sentence, steps in steps_by_sentence.items()]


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
