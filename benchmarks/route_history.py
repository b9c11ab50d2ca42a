"""Gives a route's warehouse the results of earlier days without fitting them, which would take hours.

One day of one process step and of one metrology step is fitted. Its rows then stand in for those of every other day
and step of the kind, so that each table is about as large as after real nights. They are not estimates of anything.
"""

from dataclasses import replace

from route import Route

from fabdata.config import Config
from fabdata.planning.plan import StepPlan
from fabdata.planning.remembered import plan_steps
from fabdata.sql import Connection, literal, quote, table_columns
from fabdata.warehouse import model_tables, quality_tables, result_tables
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.row_changes import RowChanges
from fabfit.plant_run import StepWork, compute_steps

_STEPS_PER_TRANSACTION = 10


def stand_in_for_history(route: Route, config: Config) -> None:
    """Call it once the files are loaded. Every partition is then done."""
    warehouse = Warehouse.of(config)
    with warehouse.turn():
        with warehouse.read() as con:
            plans = plan_steps(con, config, config.step_order)
        process = next(iter(plans))
        metrology = next(iter(route.metrology))
        day = max(plans[process].partitions)
        list(compute_steps(config, warehouse, [StepWork(plans[step], [day]) for step in (process, metrology)]))
        steps = list(plans)
        for first in range(0, len(steps), _STEPS_PER_TRANSACTION):
            with warehouse.write() as con:
                for step in steps[first : first + _STEPS_PER_TRANSACTION]:
                    _copy(con, config, plans[step], metrology if step in route.metrology else process, day)


def _copy(con: Connection, config: Config, plan: StepPlan, fitted: str, day: str) -> None:
    step = plan.step
    record = model_tables.stored_partitions(con, fitted)[day]
    keys = [key for key in plan.partitions if (step, key) != (fitted, day)]
    days = f"(SELECT unnest({keys}) AS copy_day) AS days"
    result_tables.shape_tables(con, config, step, record.written_at)
    con.execute(
        f"""INSERT INTO imputed.{quote(step)} BY NAME SELECT *, _time::DATE::VARCHAR AS _partition, [] AS _imputed
        FROM measured.{quote(step)} WHERE _partition IN {keys};
        INSERT INTO uncertainty.{quote(step)} SELECT rows.* REPLACE (copy_day AS _partition, copy_day || lot AS lot)
        FROM {days}, uncertainty.{quote(fitted)} AS rows WHERE _partition = {literal(day)} ORDER BY copy_day"""
    )
    for table in ("models.fits", *quality_tables.TABLES.values()):
        dated = [name for name in ("partition", "day") if name in table_columns(con, *table.split("."))]
        if dated:
            con.execute(
                f"""INSERT INTO {table}
                SELECT rows.* REPLACE ({literal(step)} AS step, {", ".join(f"copy_day AS {name}" for name in dated)})
                FROM {days}, {table} AS rows WHERE step = {literal(fitted)} AND {dated[0]} = {literal(day)}"""
            )
    records = [replace(record, partition=key, fingerprint=str(plan.partitions[key].fingerprint)) for key in keys]
    changes = RowChanges()
    model_tables.store_partitions(changes, step, records)
    changes.apply(con)
