"""Writes `measured.<step>`, and beside it each unit's digest, its flagged cells and each variable's first reading."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import StepColumns
from fabdata.loading.unit_readings import UnitReadings
from fabdata.measured.digests import unit_digests
from fabdata.names import natural_key
from fabdata.readers.table import distinct_texts
from fabdata.readers.times import NO_TIME
from fabdata.readings import REASONS, State
from fabdata.sql import Connection, as_instant, from_instant, literal, quote, registered
from fabdata.warehouse.reworked import create_reworked
from fabdata.warehouse.step_rows import UNIT_SEPARATOR, unit_sql
from fabdata.warehouse.stored_plans import create_plan_tables, note_change

_TABLES = """
CREATE TABLE IF NOT EXISTS internal.steps (step VARCHAR, units_from VARCHAR, settings VARCHAR);
CREATE TABLE IF NOT EXISTS internal.units (
    step VARCHAR, unit VARCHAR, sort_key VARCHAR, time TIMESTAMPTZ, lot VARCHAR, digest UBIGINT, conflicts INTEGER
);
CREATE TABLE IF NOT EXISTS internal.flags (
    step VARCHAR, unit VARCHAR, variable VARCHAR, reason VARCHAR, as_read VARCHAR, lower DOUBLE, upper DOUBLE
);
CREATE TABLE IF NOT EXISTS internal.first_readings (step VARCHAR, variable VARCHAR, time TIMESTAMPTZ, unit VARCHAR);
"""


@dataclass(frozen=True)
class MeasuredTable:
    con: Connection
    step: str
    columns: StepColumns
    variables: Sequence[str]
    blank_means: float | None
    """Written for each blank cell. Digests and first readings go by the cells as they were, so that a variable which
    is first seen today changes nothing that the fits of earlier days rest on."""

    @property
    def name(self) -> str:
        return f"measured.{quote(self.step)}"

    def start_afresh(self) -> None:
        declared = [f"{quote(name)} VARCHAR" for name in self.columns.labels]
        declared += ["_time TIMESTAMPTZ", *(f"{quote(name)} DOUBLE" for name in self.variables)]
        self.con.execute(f"CREATE OR REPLACE TABLE {self.name} ({', '.join(declared)})")
        for table in ("units", "flags", "first_readings", "reworked"):
            self.con.execute(f"DELETE FROM internal.{table} WHERE step = ?", [self.step])
        self.con.execute("DELETE FROM quality.rejects WHERE step = ?", [self.step])
        note_change(self.con, self.step, None)

    def remove(self, units: pa.Array) -> None:
        with registered(self.con, pa.table({"unit": units})) as lent:
            theirs = f"IN (SELECT unit FROM {lent})"
            self.con.execute(f"DELETE FROM quality.rejects WHERE step = ? AND _unit {theirs}", [self.step])
            rows = f"{self.name} AS rows WHERE {unit_sql(self.columns.unit, 'rows')} {theirs}"
            count, earliest = self.con.execute(f"SELECT count(*), epoch_us(min(_time)) FROM {rows}").fetchall()[0]
            if count:
                note_change(self.con, self.step, earliest)
                own = f"WHERE step = {literal(self.step)} AND unit {theirs}"
                self.con.execute(
                    f"""DELETE FROM internal.units {own} AND {from_instant("time", as_instant(earliest))};
                    DELETE FROM internal.flags {own};
                    DELETE FROM internal.reworked {own};
                    DELETE FROM {rows}"""
                )

    def add(self, merged: UnitReadings, labels: Mapping[str, pa.Array], conflicts: np.ndarray) -> pa.Table:
        """`labels` are all the text columns, and `conflicts` is by unit. Returns the flagged cells."""
        units = merged.units
        cells = merged.cells
        times = _instants(merged.times)
        texts = {name: labels[name] for name in self.columns.labels}
        values = np.asfortranarray(cells.values)
        is_gap = np.asfortranarray(cells.states != State.READ)
        digested = list(texts.values())
        if self.blank_means is not None:
            values = np.asfortranarray(np.where(cells.states == State.BLANK, self.blank_means, values))
            is_gap = np.asfortranarray(cells.flagged)
            digested.append(pa.repeat(str(self.blank_means), len(units)))
        readings = {name: pa.array(values[:, at], mask=is_gap[:, at]) for at, name in enumerate(self.variables)}
        with registered(self.con, pa.table(texts | {"_time": times} | readings)) as lent:
            self.con.execute(f"INSERT INTO {self.name} FROM {lent}")
        index = {
            "unit": units,
            "sort_key": _sort_keys([labels[name] for name in self.columns.unit]),
            "time": times,
            "lot": labels[self.columns.lot] if self.columns.lot else pa.nulls(len(units), pa.string()),
            "digest": unit_digests(digested, merged.times, self.variables, cells, merged.words),
            "conflicts": conflicts,
        }
        self._insert("units", pa.table(index))
        self._insert("reworked", pa.table({"unit": units, "passes": merged.pass_counts}).filter(merged.pass_counts > 1))
        rows, columns = np.nonzero(cells.flagged)
        flagged = cells[rows, columns]
        flags = {
            "unit": units.take(rows),
            "variable": pa.array(self.variables, pa.string()).take(columns),
            "reason": pa.array(REASONS[flagged.states], pa.string()),
            "as_read": merged.words,
            "lower": pa.array(flagged.only(State.ABOVE), from_pandas=True),
            "upper": pa.array(flagged.only(State.BELOW), from_pandas=True),
        }
        self._insert("flags", pa.table(flags))
        self._note_first_readings(merged)
        if len(units):
            note_change(self.con, self.step, pc.min(times).value)
        return pa.table(flags)

    def _note_first_readings(self, merged: UnitReadings) -> None:
        """A censored or invalid reading counts: it may be an excursion, and must be listed as a gap.

        So does a status word under `blank_means`, where a variable that is not there yet has no gaps.
        """
        if not len(merged.units):
            return
        order = np.argsort(merged.times, kind="stable")
        least = State.INVALID if self.blank_means is None else State.STATUS
        is_reading = (merged.cells.states >= least)[order]
        columns = np.flatnonzero(is_reading.any(axis=0))
        rows = order[is_reading.argmax(axis=0)[columns]]
        found = {"variable": pa.array(self.variables, pa.string()).take(columns), "time": _instants(merged.times[rows])}
        with registered(self.con, pa.table(found | {"unit": merged.units.take(rows)})) as lent:
            self.con.execute(
                f"""MERGE INTO internal.first_readings AS held USING {lent} AS found
                ON held.step = $step AND held.variable = found.variable
                WHEN MATCHED AND found.time < held.time THEN UPDATE SET time = found.time, unit = found.unit
                WHEN NOT MATCHED THEN INSERT VALUES ($step, found.variable, found.time, found.unit)""",
                {"step": self.step},
            )

    def _insert(self, table: str, rows: pa.Table) -> None:
        if len(rows):
            with registered(self.con, rows) as lent:
                self.con.execute(f"INSERT INTO internal.{table} SELECT ?, * FROM {lent}", [self.step])


def create_measured_tables(con: Connection) -> None:
    con.execute(_TABLES)
    create_reworked(con)
    create_plan_tables(con)


def _instants(times: np.ndarray) -> pa.Array:
    return pa.array(times, pa.timestamp("us", "UTC"), mask=times == NO_TIME)


def _sort_keys(keys: Sequence[pa.Array]) -> pa.Array:
    coded = (distinct_texts(column) for column in keys)
    parts = [pa.array(map(natural_key, texts.to_pylist()), pa.string()).take(codes) for codes, texts in coded]
    return pc.binary_join_element_wise(*parts, UNIT_SEPARATOR)
