"""What the op of `raw` and `measured` does."""

from collections.abc import Iterator, Mapping
from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.keys import PlantNames
from assets.partitions import unregistered_lots
from assets.runs import is_awaited, running_op
from assets.workarounds import reports_its_own_events
from fabdata.config import Config
from fabdata.measured.inputs import InputReport
from fabdata.sql import Connection
from fabdata.warehouse import overview


def run_load(context: dg.AssetExecutionContext, names: PlantNames) -> Iterator[Any]:
    """Loads what is new in every source, and yields the results of the selected assets and checks."""
    with running_op(context, names) as computation, computation.warehouse.turn():
        config = computation.config
        report = computation.load()
        if lines := report.lines():
            context.log.info("\n".join(lines))
        if lots := unregistered_lots(config, names, computation.warehouse, context.instance):
            context.instance.add_dynamic_partitions(names.lots, lots)
        with computation.warehouse.read() as con:
            described = _describe(con, config, names)
            results = list(checks.source_check_results(con, config, names, report.loaded))
    selected = context.selected_asset_keys
    described = {key: about for key, about in described.items() if key in selected}
    if reports_its_own_events(context):
        yield from _what_changed(context, names, report, described)
    else:
        yield from (dg.MaterializeResult(asset_key=key, metadata=about) for key, about in described.items())
    yield from checks.selected(context, results)


def _what_changed(
    context: dg.AssetExecutionContext, names: PlantNames, report: InputReport, described: Mapping[dg.AssetKey, dict]
) -> Iterator[dg.AssetMaterialization | dg.MaterializeResult]:
    """One new file is no news of the other tables. A result then records nothing, and only lets a step begin."""
    changed = {names.asset("raw", file.source) for file in report.loaded.files}
    changed |= {names.asset("measured", step.step) for step in report.measured}
    shown = set(context.instance.get_asset_keys())
    for key, about in described.items():
        if key in changed or key not in shown:
            yield dg.AssetMaterialization(key, metadata=about)
        if is_awaited(context, key):
            yield dg.MaterializeResult(asset_key=key)


def _describe(con: Connection, config: Config, names: PlantNames) -> dict[dg.AssetKey, dict]:
    """Each asset's metadata, upstream assets first."""
    in_detail = not metadata.is_brief(len(config.steps))
    wanted = [("measured", step) for step in config.steps] + [("raw", source) for source in config.sources if in_detail]
    tables = overview.TableColumns.read(con, wanted)
    lines = overview.lines_by_source(con)
    described: dict[dg.AssetKey, dict] = {}
    for source in config.sources:
        columns = metadata.column_schema(tables.of("raw", source)) if in_detail else {}
        described[names.asset("raw", source)] = {"dagster/row_count": lines.get(source, 0), **columns}
    for step, count in overview.units_by_step(con, tables, config.step_order).items():
        lineage = metadata.measured_columns(tables, config, names, step) if in_detail else {}
        described[names.asset("measured", step)] = {"dagster/row_count": count, **lineage}
    return described
