"""The unpartitioned assets: each source's lines as read, and each step's measured units."""

from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.computation import Computation
from assets.keys import PlantNames, as_markdown
from assets.partitions import unregistered_lots
from assets.runs import is_awaited, running_op
from assets.workarounds import reports_its_own_events
from fabdata.config import Config
from fabdata.sql import Connection
from fabdata.warehouse import overview


def source_assets(config: Config, names: PlantNames, upstream: Mapping[str, Sequence[Any]]) -> dg.AssetsDefinition:
    """One op makes them all, whichever are selected, so that no step is fitted on half of a delivery.

    `upstream` has, by source, the user's assets or asset keys that produce it.
    """
    specs = [_raw_spec(config, names, source, upstream.get(source, ())) for source in config.sources]
    specs += [_measured_spec(config, names, step) for step in config.steps]

    @dg.multi_asset(
        name=names.of("load"),
        specs=specs,
        check_specs=checks.source_check_specs(config, names),
        can_subset=True,
        required_resource_keys={names.request},
    )
    def load(context: dg.AssetExecutionContext) -> Any:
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

    return load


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


def _raw_spec(config: Config, names: PlantNames, name: str, upstream: Sequence[Any]) -> dg.AssetSpec:
    steps = list(config.steps_of(name))
    source = config.sources[name]
    origin = as_markdown(f"the database in {source.url_env}" if source.url_env else ", ".join(source.files))
    return dg.AssetSpec(
        names.asset("raw", name),
        deps=upstream,
        description=f"The lines read from {origin}, packed."
        if source.layout == "trace"
        else f"One row per line read from {origin}.",
        group_name=names.group("raw", steps[0] if len(steps) == 1 else "sources"),
        kinds={"duckdb"},
        metadata={"dagster/table_name": f"raw.{name}"},
        skippable=True,
    )


def _measured_spec(config: Config, names: PlantNames, step: str) -> dg.AssetSpec:
    settings = config.steps[step]
    units_from = [names.asset("measured", settings.units_from)] if settings.units_from else []
    return dg.AssetSpec(
        names.asset("measured", step),
        deps=[names.asset("raw", settings.source), *units_from],
        description=f"One row per unit of {as_markdown(step)}, with its valid readings and nothing else.",
        group_name=names.group("measured", step),
        kinds={"duckdb"},
        metadata={"dagster/table_name": f"measured.{step}"},
        skippable=True,
    )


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
