"""Brings one step's table up to date: only the units that a file touched, or all of them if its shape changed."""

import json
import re
from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.loading import apply_config
from fabdata.loading.settings import settings_digest
from fabdata.loading.stored_readings import create_reading_tables, fetch_readings, pending_steps, selected_columns
from fabdata.loading.traces.variables import SECONDS
from fabdata.loading.unit_readings import UnitReadings, split_keys
from fabdata.measured.during import VisitSummaries, make_visitors_pending
from fabdata.measured.merging import merge
from fabdata.measured.rework import last_passes
from fabdata.measured.spread_units import with_units_whole
from fabdata.measured.tables import MeasuredTable, create_measured_tables
from fabdata.names import counted, fold, listed
from fabdata.planning.remembered import plans_are_remembered, remember_plans
from fabdata.readers.table import as_mask
from fabdata.readers.times import NO_TIME
from fabdata.readings import State
from fabdata.sql import Connection, quote, registered, table_columns
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import among
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, is_built, step_variables, unit_sql

_BATCH_CELLS = 4_000_000
_FEWEST_UNITS = 1000
# A transaction is costly whatever it holds, and DuckDB keeps its rows in memory.
_CELLS_PER_TRANSACTION = 25_000_000
_NOUNS = {"status_word": "status word", "invalid": "invalid reading", "censored": "censored reading"}


@dataclass
class MeasuredReport:
    """What was found among the units that were written just now."""

    step: str
    cells: int = 0
    conflicts: int = 0
    reworked: int = 0
    unsampled: int = 0
    """Under `during`: the units in whose time there is no sample."""
    unmatched: int = 0
    flags: Counter[str] = field(default_factory=Counter)
    """By reason."""
    examples: dict[str, str] = field(default_factory=dict)
    text_columns: Sequence[str] = ()
    new_variables: Sequence[str] = ()
    lookalikes: Sequence[str] = ()

    def lines(self) -> list[str]:
        """What to tell the user."""
        found = [
            f"{counted(count, _NOUNS[reason])} counted among the gaps, such as {self.examples[reason]}."
            for reason, count in sorted(self.flags.items())
        ]
        if self.new_variables:
            found.append(f"new in these files: {listed(self.new_variables)}.")
        if self.lookalikes:
            found.append(f"kept as separate variables, though one may be a misspelling: {listed(self.lookalikes)}.")
        if self.text_columns:
            found.append(f"left out as text: {listed(self.text_columns)}.")
        if self.conflicts:
            found.append(f"{counted(self.conflicts, 'conflict')} between files; the later file's reading is kept.")
        if self.reworked:
            found.append(f"{counted(self.reworked, 'unit')} reworked; the last pass counts, and `raw` has them all.")
        if self.unsampled:
            found.append(
                f"{counted(self.unsampled, 'unit')} with no reading from start to end. If that is unexpected, check "
                "`during.same` and each source's `timezone`."
            )
        if self.unmatched:
            found.append(f"{counted(self.unmatched, 'row')} rejected (unmatched); see the table quality.rejects.")
        return [f"{self.step}: {line}" for line in found]


def build_measured(config: Config, warehouse: Warehouse) -> list[MeasuredReport]:
    """Brings each `measured.<step>` in line with `raw` and the config, and then the stored plans.

    It opens no incoming file. Each step is written whole or not at all, and gets a report if it is.

    Raises:
        ConfigError: The config has changed, and does not fit a stored file.
    """
    reports = []
    with warehouse.turn():
        with warehouse.read() as con:
            waiting = deque(_steps_behind(con, config))
            is_planned = not waiting and plans_are_remembered(con, config)
        while not is_planned:
            with warehouse.write() as con:
                create_reading_tables(con)
                create_measured_tables(con)
                cells = 0
                while waiting and cells < _CELLS_PER_TRANSACTION:
                    reports.append(_build_step(con, config, waiting.popleft()))
                    cells += reports[-1].cells
                is_planned = not waiting
                if is_planned:
                    remember_plans(con, config)
    return reports


def _build_step(con: Connection, config: Config, step: str) -> MeasuredReport:
    if during := config.source_of(step).during:
        apply_config(con, config, during.source)
    apply_config(con, config, config.steps[step].source)
    return _StepBuild(con, config, step).run()


def _steps_behind(con: Connection, config: Config) -> list[str]:
    """In the order of the process, so that the step in `units_from` is built first."""
    pending = pending_steps(con)
    built = _built_settings(con)
    behind: list[str] = []
    for step in config.step_order:
        if step in pending or config.steps[step].units_from in behind or built.get(step) != _settings(config, step):
            behind.append(step)
    return behind


def _settings(config: Config, step: str) -> str:
    """As stored in `internal.steps`. A renamed source is known by the first entry."""
    source = config.steps[step].source
    settings = [source, settings_digest(config, source), astuple(config.columns_of(step))]
    if during := config.sources[source].during:
        settings.append(settings_digest(config, during.source))
    return json.dumps(settings)


def _built_settings(con: Connection) -> dict[str, str]:
    """By step, the `_settings` under which its table was built. A table that someone has dropped has none."""
    if not table_columns(con, "internal", "steps"):
        return {}
    found = con.execute(
        """SELECT step, settings FROM internal.steps WHERE lower(step) IN (
            SELECT lower(table_name) FROM duckdb_tables()
            WHERE database_name = current_database() AND schema_name = 'measured'
        )"""
    )
    return dict(found.fetchall())


def _has_settings(con: Connection, config: Config, step: str) -> bool:
    if not (is_built(con, step) and table_columns(con, "internal", "steps")):
        return False
    stored = con.execute("SELECT settings FROM internal.steps WHERE step = ?", [step]).fetchall()
    return stored == [(_settings(config, step),)]


class _StepBuild:
    def __init__(self, con: Connection, config: Config, step: str) -> None:
        self._con = con
        self._config = config
        self._step = step
        self._parent = config.steps[step].units_from
        self._files = catalog.stored_files(con, config.steps[step].source)
        self._columns = selected_columns(con, config, step, self._files)
        variables = tuple(column.name for column in self._columns if column.is_variable)
        self._source = config.source_of(step)
        self._table = MeasuredTable(con, step, config.columns_of(step), variables, self._source.blank_means)
        self._report = MeasuredReport(step)
        self._visits = VisitSummaries(con, config, step, self._files) if self._source.during else None

    def run(self) -> MeasuredReport:
        if self._visits:
            make_visitors_pending(self._con, self._step)
        due = self._clear_all() if self._needs_all() else self._clear_pending()
        self._report.cells = len(due) * len(self._columns)
        size = max(_FEWEST_UNITS, _BATCH_CELLS // max(len(self._columns), 1))
        for start in range(0, len(due), size):
            self._write(due[start : start + size])
        self._con.execute("DELETE FROM internal.pending WHERE step = ?", [self._step])
        return self._report

    def _clear_all(self) -> pa.Array:
        """Empties the table, and returns every unit. The steps that take their units from it start afresh too."""
        self._describe_variables()
        self._table.start_afresh()
        settings = _settings(self._config, self._step)
        # Steps whose names differ in case alone share a table.
        self._con.execute("DELETE FROM internal.steps WHERE lower(?) IN (lower(step), lower(units_from))", [self._step])
        self._con.execute("INSERT INTO internal.steps VALUES (?, ?, ?)", [self._step, self._parent, settings])
        if self._visits and not self._parent:
            return self._visits.every_unit()
        of_own_files = "false" if self._visits else among("file_id", (file.id for file in self._files))
        units = self._con.sql(
            f"""SELECT unit FROM internal.pieces WHERE step = $step AND {of_own_files}
            UNION ALL SELECT unit FROM internal.units WHERE step = $parent""",
            params={"step": self._step, "parent": self._parent},
        )
        return units.to_arrow_table()["unit"].unique()

    def _clear_pending(self) -> pa.Array:
        """Removes the pending units, and returns them. They become pending in the steps that take their units."""
        self._con.execute(
            """INSERT INTO internal.pending SELECT DISTINCT steps.step, unit FROM internal.pending
            JOIN internal.steps ON units_from = pending.step WHERE pending.step = ?""",
            [self._step],
        )
        pending = "SELECT unit FROM internal.pending WHERE step = ? AND unit IS NOT NULL"
        units = self._con.sql(pending, params=[self._step]).to_arrow_table()["unit"].unique()
        self._table.remove(units)
        return units

    def _describe_variables(self) -> None:
        report = self._report
        variables = self._table.variables
        report.text_columns = [column.name for column in self._columns if not column.is_variable]
        if before := set(map(fold, step_variables(self._con, self._step))):
            report.new_variables = [name for name in variables if fold(name) not in before]
        bare = [re.sub(r"[\s_.,:;]+", " ", fold(name)).strip() for name in variables]
        uses = Counter(bare)
        report.lookalikes = [name for name, key in zip(variables, bare, strict=True) if uses[key] > 1]

    def _needs_all(self) -> bool:
        """If the unit with a variable's first reading has changed, any other may now be the first."""
        con = self._con
        step = self._step
        if not _has_settings(con, self._config, step) or step_variables(con, step) != self._table.variables:
            return True
        firsts = "SELECT 1 FROM internal.first_readings SEMI JOIN internal.pending USING (step, unit) WHERE step = ?"
        return bool(con.execute(firsts, [step]).fetchall())

    def _write(self, due: pa.Array) -> None:
        by_file = {}
        if self._visits:
            files = self._visits.readings(due)
        else:
            by_file = fetch_readings(self._con, self._config, self._step, self._files, due)
            files = with_units_whole(self._con, self._config, self._step, self._files, by_file)
        if self._parent:
            units, times, labels = self._inherited(self._parent, due)
            self._reject_unmatched(by_file, units)
        else:
            units = pa.chunked_array([file.units for file in files], pa.string()).unique()
            unit_columns = self._table.columns.unit
            labels = dict(zip(unit_columns, split_keys(units, len(unit_columns)), strict=True))
        own_labels = self._config.own_labels(self._step).values()
        merged, conflicts = self._merge(files, units, len(own_labels))
        if self._parent:
            merged = replace(merged, times=times)
        labels |= dict(zip(own_labels, merged.labels, strict=True))
        flags = self._table.add(merged, labels, conflicts)
        self._report.conflicts += int(conflicts.sum())
        self._count_flags(flags)

    def _merge(self, files: list[UnitReadings], units: pa.Array, label_count: int) -> tuple[UnitReadings, np.ndarray]:
        source = self._source
        earlier_passes = np.zeros(len(units), np.int32)
        if source.layout != "trace" and not source.aggregate:
            files, earlier_passes = last_passes(files, units, is_wide=source.layout == "wide")
        merged, conflicts = merge(files, units, self._table.variables, label_count)
        # A file that has several passes may well repeat those of an earlier one.
        merged = replace(merged, passes=np.maximum(merged.pass_counts, earlier_passes + 1))
        self._report.reworked += int((merged.pass_counts > 1).sum())
        if source.during:
            of_sensors = [name != SECONDS for name in merged.variables]
            self._report.unsampled += int((merged.cells.states[:, of_sensors] == State.BLANK).all(axis=1).sum())
        return merged, conflicts

    def _count_flags(self, flags: pa.Table) -> None:
        for reason in flags["reason"].unique().to_pylist():
            theirs = flags.filter(pc.equal(flags["reason"], reason))
            example = f'"{theirs["as_read"][0].as_py()[:40]}" in {theirs["variable"][0]}'
            self._report.flags[reason] += len(theirs)
            self._report.examples.setdefault(reason, example)

    def _inherited(self, parent: str, due: pa.Array) -> tuple[pa.Array, np.ndarray, dict[str, pa.Array]]:
        """Those of the units that the other step has, with their times and labels under this step's names."""
        above = self._config.columns_of(parent)
        unit = unit_sql(above.unit, "rows")
        with registered(self._con, pa.table({"unit": due})) as lent:
            rows = self._con.sql(
                f"""SELECT {unit}, epoch_us(_time), {", ".join(map(quote, above.labels))}
                FROM measured.{quote(parent)} AS rows WHERE {unit} IN (SELECT unit FROM {lent})"""
            ).to_arrow_table()
        units, times, *labels = (column.combine_chunks() for column in rows.columns)
        renamed = dict(zip(above.unit, self._table.columns.unit, strict=True))
        names = (renamed.get(name, name) for name in above.labels)
        return units, times.fill_null(NO_TIME).to_numpy(), dict(zip(names, labels, strict=True))

    def _reject_unmatched(self, by_file: Mapping[int, UnitReadings], matched: pa.Array) -> None:
        files = by_file.values()
        units = pa.chunked_array([file.units for file in files], pa.string())
        is_unmatched = ~as_mask(pc.is_in(units, matched))
        if not is_unmatched.any():
            return
        ids = np.repeat(list(by_file), [len(file.units) for file in files])
        lines = pa.chunked_array([file.lines for file in files])
        unmatched = pa.table({"id": ids, "unit": units, "lines": lines}).filter(is_unmatched)
        with registered(self._con, unmatched) as lent:
            added = self._con.execute(
                f"""INSERT INTO quality.rejects SELECT source, $step, name, unnest(list_distinct(lines)), 'unmatched',
                    $parent || ' has no unit ' || replace(unit, $separator, ', '), unit, id
                FROM {lent} JOIN internal.files USING (id)""",
                {"step": self._step, "parent": self._parent, "separator": UNIT_SEPARATOR},
            )
            self._report.unmatched += added.fetchall()[0][0]
