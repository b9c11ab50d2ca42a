"""Brings one step's table up to date: only the units that a file touched, or all of them if its shape changed."""

import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.loading import apply_config
from fabdata.loading.arrivals import settings_digest
from fabdata.loading.pieces import Piece, candidates, pending_steps, read_pieces
from fabdata.measured.merging import merge, split_labels
from fabdata.measured.tables import MeasuredTable, create_measured_tables
from fabdata.names import counted, fold, listed
from fabdata.readers.table import as_mask
from fabdata.readers.times import NO_TIME
from fabdata.sql import Connection, quote, registered, table_columns
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import StoredFile, among
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, is_built, step_variables, unit_sql

_BATCH_CELLS, _FEWEST_UNITS = 4_000_000, 1000
_NOUNS = {"status_word": "status word", "invalid": "invalid reading", "censored": "censored reading"}


@dataclass
class MeasuredReport:
    """What was found among the units that were written just now."""

    step: str
    changed: bool = False
    conflicts: int = 0
    unmatched: int = 0
    flags: Counter[str] = field(default_factory=Counter)
    """By reason."""
    examples: dict[str, str] = field(default_factory=dict)
    text_columns: Sequence[str] = ()
    new_variables: Sequence[str] = ()
    lookalikes: Sequence[str] = ()

    def lines(self) -> list[str]:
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
        if self.unmatched:
            found.append(f"{counted(self.unmatched, 'row')} rejected (unmatched); see the table quality.rejects.")
        return [f"{self.step}: {line}" for line in found]


def build_measured(config: Config, warehouse: Warehouse, step: str) -> MeasuredReport:
    """The step in `units_from` must be built first."""
    with warehouse.turn():
        with warehouse.read() as con:
            if _is_current(con, config, step):
                return MeasuredReport(step)
        with warehouse.write() as con:
            apply_config(con, config, config.steps[step].source)
            create_measured_tables(con)
            return _Build(con, config, step).run()


def _settings(config: Config, step: str) -> str:
    source = config.steps[step].source
    return json.dumps([source, settings_digest(config, source), astuple(config.columns_of(step))])


def _has_settings(con: Connection, config: Config, step: str) -> bool:
    if not (is_built(con, step) and table_columns(con, "internal", "steps")):
        return False
    stored = con.execute("SELECT settings FROM internal.steps WHERE step = ?", [step]).fetchall()
    return stored == [(_settings(config, step),)]


def _is_current(con: Connection, config: Config, step: str) -> bool:
    return _has_settings(con, config, step) and step not in pending_steps(con)


class _Build:
    def __init__(self, con: Connection, config: Config, step: str) -> None:
        self._con, self._config, self._step = con, config, step
        self._parent = config.steps[step].units_from
        self._files = catalog.stored_files(con, config.steps[step].source)
        self._candidates = candidates(con, config, step, self._files)
        variables = tuple(each.name for each in self._candidates if each.is_variable)
        self._table = MeasuredTable(con, step, config.columns_of(step), variables)
        self._report = MeasuredReport(step, changed=True)

    def run(self) -> MeasuredReport:
        con, step = self._con, self._step
        afresh = self._needs_all()
        if afresh:
            self._describe_variables()
            self._table.start_afresh()
            con.execute("DELETE FROM internal.steps WHERE ? IN (step, units_from)", [step])
            con.execute(
                "INSERT INTO internal.steps VALUES (?, ?, ?)", [step, self._parent, _settings(self._config, step)]
            )
            own = among("file_id", (file.id for file in self._files))
            wanted = f"""SELECT unit FROM internal.pieces WHERE step = $step AND {own}
                UNION ALL SELECT unit FROM internal.units WHERE step = $parent"""
            units = con.sql(wanted, params={"step": step, "parent": self._parent})
        else:
            con.execute(
                """INSERT INTO internal.pending SELECT DISTINCT steps.step, unit FROM internal.pending
                JOIN internal.steps ON units_from = pending.step WHERE pending.step = ?""",
                [step],
            )
            units = con.sql("SELECT unit FROM internal.pending WHERE step = ? AND unit IS NOT NULL", params=[step])
        due = units.to_arrow_table()["unit"].unique()
        if not afresh:
            self._table.remove(due)
        size = max(_FEWEST_UNITS, _BATCH_CELLS // max(len(self._candidates), 1))
        for start in range(0, len(due), size):
            self._write(due[start : start + size])
        con.execute("DELETE FROM internal.pending WHERE step = ?", [step])
        return self._report

    def _describe_variables(self) -> None:
        report, variables = self._report, self._table.variables
        report.text_columns = [each.name for each in self._candidates if not each.is_variable]
        if before := set(map(fold, step_variables(self._con, self._step))):
            report.new_variables = [name for name in variables if fold(name) not in before]
        bare = [re.sub(r"[\s_.,:;]+", " ", fold(name)).strip() for name in variables]
        uses = Counter(bare)
        report.lookalikes = [name for name, key in zip(variables, bare, strict=True) if uses[key] > 1]

    def _needs_all(self) -> bool:
        """If the unit with a variable's first reading has changed, any other may now be the first."""
        con, step = self._con, self._step
        if not _has_settings(con, self._config, step) or step_variables(con, step) != self._table.variables:
            return True
        firsts = "SELECT 1 FROM internal.first_readings SEMI JOIN internal.pending USING (step, unit) WHERE step = ?"
        return bool(con.execute(firsts, [step]).fetchall())

    def _write(self, due: pa.Array) -> None:
        columns, own = self._table.columns, list(self._config.own_labels(self._step).values())
        found = read_pieces(self._con, self._step, self._files, due)
        pieces = [piece for _, piece in found]
        if self._parent:
            units, times, labels = self._inherited(self._parent, due)
            merged = replace(merge(units, pieces, self._table.variables, len(own)), times=times)
            self._reject_unmatched(found, units)
        else:
            units = pa.chunked_array([piece.units for piece in pieces], pa.string()).unique()
            merged = merge(units, pieces, self._table.variables, len(own))
            labels = dict(zip(columns.unit, split_labels(units, len(columns.unit)), strict=True))
        flags = self._table.add(units, labels | dict(zip(own, merged.labels, strict=True)), merged)
        self._report.conflicts += int(merged.conflicts.sum())
        for reason in flags["reason"].unique().to_pylist():
            theirs = flags.filter(pc.equal(flags["reason"], reason))
            self._report.flags[reason] += len(theirs)
            self._report.examples.setdefault(
                reason, f'"{theirs["as_read"][0].as_py()[:40]}" in {theirs["variable"][0]}'
            )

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

    def _reject_unmatched(self, found: Sequence[tuple[StoredFile, Piece]], units: pa.Array) -> None:
        every = pa.chunked_array([piece.units for _, piece in found], pa.string())
        if not (is_stray := ~as_mask(pc.is_in(every, units))).any():
            return
        sizes = [len(piece.units) for _, piece in found]
        file_of_row = np.repeat([file.id for file, _ in found], sizes)
        lines = pa.chunked_array([piece.lines for _, piece in found])
        with registered(
            self._con, pa.table({"id": file_of_row, "unit": every, "lines": lines}).filter(is_stray)
        ) as lent:
            added = self._con.execute(
                f"""INSERT INTO quality.rejects SELECT source, $step, name, unnest(lines), 'unmatched',
                    $parent || ' has no unit ' || replace(unit, $separator, ', '), unit, id
                FROM {lent} JOIN internal.files USING (id)""",
                {"step": self._step, "parent": self._parent, "separator": UNIT_SEPARATOR},
            )
            self._report.unmatched += added.fetchall()[0][0]
