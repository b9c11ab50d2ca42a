"""The config's partitions as Dagster knows them."""

import datetime as dt
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import dagster as dg

from assets.keys import PlantNames, from_dagster_key, to_dagster_key
from fabdata.config import Config

if TYPE_CHECKING:
    from fabdata.warehouse.connections import Warehouse


def partitions_of(config: Config, names: PlantNames) -> dg.PartitionsDefinition:
    """The plant's days, its lots, or the one partition `all`."""
    calendar = config.partitions
    if calendar.by == "lot":
        return dg.DynamicPartitionsDefinition(name=names.lots)
    if calendar.by == "all":
        from fabdata.planning.plan import WHOLE_STEP

        return dg.StaticPartitionsDefinition([WHOLE_STEP])
    ends_at = dt.datetime.combine(calendar.end + dt.timedelta(1), calendar.day_starts) if calendar.end else None
    now = dt.datetime.now(ZoneInfo(calendar.timezone)).replace(tzinfo=None)
    if calendar.start and ends_at and ends_at <= now:
        # The UI plots daily partitions counting back from today, past their end, and so would plot nothing.
        days = range(calendar.start.toordinal(), ends_at.toordinal())
        return dg.StaticPartitionsDefinition([str(dt.date.fromordinal(day)) for day in days])
    return dg.DailyPartitionsDefinition(
        start_date=str(calendar.start),
        end_date=ends_at,
        timezone=calendar.timezone,
        hour_offset=calendar.day_starts.hour,
        minute_offset=calendar.day_starts.minute,
        end_offset=1,  # The open day is a partition too.
    )


def unregistered_lots(
    config: Config, names: PlantNames, warehouse: "Warehouse", instance: dg.DagsterInstance
) -> list[str]:
    """The Dagster keys of the lots that the warehouse has and the instance has not."""
    from fabdata.planning.plan import known_lots

    if config.partitions.by != "lot":
        return []
    with warehouse.read() as con:
        keys = [to_dagster_key(lot) for lot in known_lots(con, config)]
    registered = set(instance.get_dynamic_partitions(names.lots))
    return [key for key in keys if key not in registered]


def partitions_of_run(context: dg.AssetExecutionContext) -> list[str] | None:
    """The partitions that a run was launched for. None for one that is to find its own."""
    if not (context.has_partition_key or context.has_partition_key_range):
        return None
    return [from_dagster_key(key) for key in context.partition_keys]
