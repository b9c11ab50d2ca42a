"""What the op of `raw` and `measured` does."""

from collections.abc import Iterator
from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.computation import Computation
from assets.keys import PlantNames
from assets.partitions import unregistered_lots
from assets.runs import is_awaited, running_op
from assets.workarounds import reports_its_own_events
from fabdata.config import Config
from fabdata.sql import Connection
from fabdata.warehouse import overview


def run_load(context: dg.AssetExecutionContext, names: PlantNames) -> Iterator[Any]:
    """Loads what is new in every source, and yields the results of the selected assets and checks."""
    with running_op(context, names) as computation:
        described, results = _load(context, names, computation)
    selected = context.selected_asset_keys
    for key, about in described.items():
        if key not in selected:
            continue
        if not reports_its_own_events(context):
            yield dg.MaterializeResult(asset_key=key, metadata=about)
            continue
        yield dg.AssetMaterialization(key, metadata=about)
        if is_awaited(context, key):
            yield dg.MaterializeResult(asset_key=key)
    yield from checks.selected(context, results)


def _load(
    context: dg.AssetExecutionContext, names: PlantNames, computation: Computation
) -> tuple[dict[dg.AssetKey, dict], list[dg.AssetCheckEvaluation]]:
    config = computation.config
    warehouse = computation.warehouse
    with warehouse.turn():
        report = computation.load()
        if lines := report.lines():
            context.log.info("\n".join(lines))
        if lots := unregistered_lots(config, names, warehouse, context.instance):
            context.instance.add_dynamic_partitions(names.lots, lots)
        with warehouse.read() as con:
            return _describe(con, config, names), list(checks.source_check_results(con, config, names, report.loaded))


def _describe(con: Connection, config: Config, names: PlantNames) -> dict[dg.AssetKey, dict]:
    """Each asset's metadata, upstream assets first."""
    wanted = [*(("raw", source) for source in config.sources), *(("measured", step) for step in config.steps)]
    tables = overview.TableColumns.read(con, wanted)
    lines = overview.lines_by_source(con)
    units = overview.units_by_step(con, tables, config.step_order)
    described: dict[dg.AssetKey, dict] = {}
    for source in config.sources:
        columns = metadata.column_schema(tables.of("raw", source))
        described[names.asset("raw", source)] = {"dagster/row_count": lines.get(source, 0), **columns}
    for step, count in units.items():
        columns = metadata.measured_columns(tables, config, names, step, brief=metadata.is_brief(len(units)))
        described[names.asset("measured", step)] = {"dagster/row_count": count, **columns}
    return described
