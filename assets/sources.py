"""The unpartitioned assets: each source's lines as read, and each step's measured units."""

from typing import Any

import dagster as dg

from assets import checks, metadata
from assets.keys import as_markdown, asset_key, dagster_name, kinds_of
from assets.partitions import LOTS, unregistered_lots
from assets.resources import RunListener
from assets.runs import taking_turn
from fabdata.config import Config
from fabdata.measured.inputs import load_inputs
from fabdata.sql import Connection, row_count, table_columns
from fabdata.warehouse.catalog import file_versions
from fabdata.warehouse.connections import Warehouse


def source_assets(config: Config) -> dg.AssetsDefinition:
    """One operation makes them all, whichever are selected, so that no step is fitted on half of a delivery."""
    specs = [*(_raw_spec(config, name) for name in config.sources), *(_measured_spec(config, s) for s in config.steps)]

    @dg.multi_asset(specs=specs, check_specs=checks.source_check_specs(config), can_subset=True)
    def load(context: dg.AssetExecutionContext, listener: dg.ResourceParam[RunListener]) -> Any:
        warehouse = Warehouse.of(config)
        with taking_turn(context, warehouse, listener):
            report = load_inputs(config, warehouse)
            if lines := report.lines():
                context.log.info("\n".join(lines))
            if lots := unregistered_lots(config, warehouse, context.instance):
                context.instance.add_dynamic_partitions(LOTS, lots)
            with warehouse.read() as con:
                described = _describe(con, config)
                results = list(checks.source_check_results(con, config, report.loaded))
        for key, about in described.items():
            if key in context.selected_asset_keys:
                yield dg.MaterializeResult(asset_key=key, metadata=about)
        yield from checks.selected(context, results)

    return load


def _raw_spec(config: Config, name: str) -> dg.AssetSpec:
    steps = list(config.steps_of(name))
    source = config.sources[name]
    origin = as_markdown(f"the database in {source.url_env}" if source.url_env else ", ".join(source.files))
    return dg.AssetSpec(
        asset_key("raw", name),
        description=f"The lines read from {origin}, packed."
        if source.layout == "trace"
        else f"One row per line read from {origin}.",
        group_name=dagster_name(steps[0]) if len(steps) == 1 else "sources",
        kinds=kinds_of("raw"),
        metadata={"dagster/table_name": f"raw.{name}"},
        skippable=True,
    )


def _measured_spec(config: Config, step: str) -> dg.AssetSpec:
    settings = config.steps[step]
    units_from = [asset_key("measured", settings.units_from)] if settings.units_from else []
    return dg.AssetSpec(
        asset_key("measured", step),
        deps=[asset_key("raw", settings.source), *units_from],
        description=f"One row per unit of {as_markdown(step)}, with its valid readings and nothing else.",
        group_name=dagster_name(step),
        kinds=kinds_of("measured"),
        metadata={"dagster/table_name": f"measured.{step}"},
        skippable=True,
    )


def _describe(con: Connection, config: Config) -> dict[dg.AssetKey, dict]:
    """Each asset's metadata, upstream assets first."""
    columns = {("raw", name): metadata.column_schema(table_columns(con, "raw", name)) for name in config.sources}
    columns |= {("measured", step): metadata.measured_columns(con, config, step) for step in config.step_order}
    rows = {("raw", name): sum(file.rows for file in file_versions(con, name)) for name in config.sources}
    rows |= {("measured", step): row_count(con, "measured", step) for step in config.steps}
    return {asset_key(*table): {"dagster/row_count": rows[table], **about} for table, about in columns.items()}
