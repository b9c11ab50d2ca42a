"""`history.<step>`: the estimates that have been replaced or withdrawn, and when each held.

A late reading refits every day whose window holds it, which moves all of their estimates a little. A row for each such
move would make a night's rows grow with the number of days refitted, and a day's with the number of nights. So a row
also stands for the estimates after it that stayed within `[history] tolerance` of it, and called for the same action.
A cell's first estimate always has a row, and so has its last.
"""

import datetime as dt
from collections.abc import Sequence

from fabdata.estimates import AT_RISK, HOLD_RISK, LEAST_RISK, NOVEL_ABOVE
from fabdata.sql import Connection, literal, quote

INSTANT = "TIMESTAMP WITH TIME ZONE"
HISTORY_COLUMNS = {"_valid_from": INSTANT, "_valid_to": INSTANT, "_revised_at": INSTANT}

_IN_UNITS_OF_SD = ("value", "lower", "upper")
_WORDS = ("_partition", "reason", "as_read", "beats_mean", "beats_simple")
_STATED = ("status", "sd", "p_out_of_spec", "novelty", *_IN_UNITS_OF_SD, *_WORDS[1:])
_PROBABILITY_PER_SD = 0.2
# From these on, the report lists a unit, calls for measuring it, and holds its lot.
_RISKS_ACTED_ON = (LEAST_RISK, AT_RISK, HOLD_RISK)


def carried_table(step: str) -> str:
    """Holds the start of each estimate that a rewrite left as it was. The others began with their partition."""
    return f"internal.{quote('carried:' + step)}"


def archive_replaced(
    con: Connection, step: str, keys: Sequence[str], replaced: str, new_cells: str, tolerance: float, now: dt.datetime
) -> None:
    """Records the end, as of `now`, of each estimate that is about to change or go.

    Args:
        keys: The step's key columns.
        replaced: The condition that selects the rows of `uncertainty.<step> AS old` that are about to be deleted.
        new_cells: The name of a table with the rows that will take their place.
        tolerance: As in `[history]`.
    """
    cell = [*keys, "variable"]
    con.execute(
        f"""CREATE TEMP TABLE leaving AS
        SELECT old.*, coalesce(new.status = 'imputed', false) AS _goes_on, {_same(_STATED, "old", "new")} AS _unchanged
        FROM ({_dated(step, keys, replaced)}) AS old LEFT JOIN {new_cells} AS new ON {_same(cell, "old", "new")}"""
    )
    (earliest,) = con.execute("SELECT min(_valid_from)::VARCHAR FROM leaving").fetchall()[0]
    if earliest is not None:
        is_covered = _within(tolerance) if tolerance else "false"
        con.execute(
            f"""DELETE FROM {carried_table(step)} AS carried USING leaving WHERE {_same(cell, "carried", "leaving")};
            INSERT INTO {carried_table(step)} BY NAME
            SELECT {", ".join(map(quote, cell))}, _valid_from FROM leaving WHERE _unchanged;

            CREATE TEMP TABLE covered AS
            SELECT past.rowid AS past_row, leaving.rowid AS leaving_row FROM history.{quote(step)} AS past
            JOIN leaving ON {_same(cell, "past", "leaving")} AND past._valid_to = leaving._valid_from
            WHERE past._valid_to >= {literal(earliest)}::TIMESTAMPTZ AND _goes_on AND NOT _unchanged AND {is_covered};

            UPDATE history.{quote(step)} SET _valid_to = {_instant(now)}, _revised_at = coalesce(_revised_at, _valid_to)
            WHERE _valid_to >= {literal(earliest)}::TIMESTAMPTZ AND rowid IN (SELECT past_row FROM covered);

            INSERT INTO history.{quote(step)} BY NAME
            SELECT * EXCLUDE (_goes_on, _unchanged), {_instant(now)} AS _valid_to FROM leaving
            WHERE NOT _unchanged AND rowid NOT IN (SELECT leaving_row FROM covered);
            DROP TABLE covered"""
        )
    con.execute("DROP TABLE leaving")


def archive_all(con: Connection, step: str, keys: Sequence[str], now: dt.datetime) -> None:
    """Records the end, as of `now`, of every estimate of the step. `keys` are those of its tables as they stand."""
    con.execute(
        f"""INSERT INTO history.{quote(step)} BY NAME
        SELECT *, {_instant(now)} AS _valid_to FROM ({_dated(step, keys, "true")})"""
    )


def _dated(step: str, keys: Sequence[str], condition: str) -> str:
    """A query for the current estimates that meet a condition on `old`, each with when it began to hold."""
    return f"""SELECT old.*, coalesce(carried._valid_from, record.written_at) AS _valid_from
        FROM (FROM uncertainty.{quote(step)} AS old WHERE old.status = 'imputed' AND {condition}) AS old
        LEFT JOIN (FROM models.partitions WHERE step = {literal(step)}) AS record ON record.partition = old._partition
        LEFT JOIN {carried_table(step)} AS carried ON {_same([*keys, "variable"], "old", "carried")}"""


def _within(tolerance: float) -> str:
    """Whether the row `past` says what the estimate `leaving` said, to within the tolerance, and advised the same."""
    figures = [f"abs(past.{name} - leaving.{name}) <= {tolerance!r} * past.sd" for name in _IN_UNITS_OF_SD]
    risk = f"coalesce(abs(past.p_out_of_spec - leaving.p_out_of_spec) <= {tolerance * _PROBABILITY_PER_SD!r}, true)"
    lines = [*(f"p_out_of_spec >= {level}" for level in _RISKS_ACTED_ON), f"novelty > {NOVEL_ABOVE}"]
    same_advice = [f"(past.{line}) IS NOT DISTINCT FROM (leaving.{line})" for line in lines]
    return " AND ".join([*figures, risk, *same_advice, _same(_WORDS, "past", "leaving")])


def _instant(moment: dt.datetime) -> str:
    return f"{literal(moment.isoformat())}::TIMESTAMPTZ"


def _same(columns: Sequence[str], left: str, right: str) -> str:
    return " AND ".join(f"{left}.{quote(name)} IS NOT DISTINCT FROM {right}.{quote(name)}" for name in columns)
