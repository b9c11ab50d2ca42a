"""What the UI shows of a table: its columns, where each comes from, and each partition's figures."""

from collections.abc import Mapping
from typing import Any

import dagster as dg

from assets import meanings
from assets.keys import PlantNames
from fabdata.config import Config
from fabdata.config.sources import PATH_COLUMN, SLOT_COLUMN
from fabdata.names import fold
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.model_tables import PartitionRecord
from fabdata.warehouse.overview import TableColumns
from fabdata.warehouse.result_tables import uncertainty_columns

_MOST_PREDICTOR_LINKS = 2000
_MOST_STEPS_IN_DETAIL = 12


def is_brief(steps: int) -> bool:
    """Whether a run of so many steps gives only figures and the columns of `imputed`.

    Charts, column lineage and the other tables' columns cost a step a good part of a fit.
    """
    return steps > _MOST_STEPS_IN_DETAIL


def column_schema(columns: Mapping[str, str], meaning: Mapping[str, str] = meanings.ROWS) -> dict[str, dg.TableSchema]:
    """Metadata that lists these columns, {name: SQL type}, each with its meaning if it is one of ours."""
    listed = [dg.TableColumn(name, kind, meaning.get(name)) for name, kind in columns.items()]
    return {"dagster/column_schema": dg.TableSchema(listed)}


def figures(record: PartitionRecord) -> dict[str, dict[str, int | float]]:
    """By stage. Dagster plots each of these over the partitions."""
    by_stage: dict[str, dict[str, int | float | None]] = {
        "missingness": {"missing rate": record.gaps / record.cells if record.cells else None, "gaps": record.gaps},
        "model": {
            "error against the simple rule": record.error_vs_simple,
            "held-out error": record.held_out_error,
            "coverage": record.coverage,
            "R-hat": record.rhat,
            "seconds": record.seconds,
        },
        "imputed": {"dagster/partition_row_count": record.units, "cells filled": record.filled},
        "uncertainty": {"dagster/partition_row_count": record.gaps, "too little data": record.gaps - record.filled},
    }
    return {
        stage: {name: value for name, value in values.items() if value is not None and abs(value) < float("inf")}
        for stage, values in by_stage.items()
    }


def plots(config: Config, warehouse: Warehouse, step: str) -> dict[str, dict[str, dg.MetadataValue]]:
    """By stage: the report's key plots."""
    from quality_checks.plots import key_plots  # Not needed to load the definitions.

    return {
        stage: {title: dg.MetadataValue.md(image) for title, image in images.items()}
        for stage, images in key_plots(config, warehouse, step).items()
    }


def measured_columns(tables: TableColumns, config: Config, names: PlantNames, step: str) -> dict[str, Any]:
    """The schema of `measured.<step>` and its column lineage."""
    from fabdata.loading.traces.variables import SECONDS, is_of_seconds, sensor_of  # The definitions need none.

    schema = column_schema(tables.of("measured", step))
    settings = config.steps[step]
    source = config.source_of(step)
    columns = config.columns_of(step)
    raw_key = names.asset("raw", settings.source)
    raw = {fold(name): name for name in tables.of("raw", settings.source)}

    def read_from(*wanted: str | None) -> list[dg.TableColumnDep]:
        found = (raw.get(fold(name)) for name in wanted if name)
        return [dg.TableColumnDep(raw_key, name) for name in found if name]

    made_of = {PATH_COLUMN: [source.phase]} | ({SLOT_COLUMN: source.time} if source.every else {})
    lineage = {name: read_from(*made_of.get(name, [name])) for name in columns.labels}
    lineage["_time"] = seconds = read_from(*source.time)
    if during := source.during:
        log = names.asset("raw", during.source)
        lineage |= {name: [dg.TableColumnDep(log, name)] for name in columns.keys}
        lineage["_time"] = [dg.TableColumnDep(log, name) for name in during.start]
        seconds = [dg.TableColumnDep(log, name) for name in (*during.start, *during.end)]
    if parent := settings.units_from:
        inherited = dict(zip(columns.unit, config.columns_of(parent).unit, strict=True))
        own = {name: read_from(original) for original, name in config.own_groups(step).items()}
        above = names.asset("measured", parent)
        lineage = {name: own.get(name, [dg.TableColumnDep(above, inherited.get(name, name))]) for name in lineage}
    for name in tables.variables(step):
        if source.layout == "trace" and is_of_seconds(name, source.statistics):
            lineage[name] = seconds if name == SECONDS else read_from(*source.time)
        elif source.value:
            lineage[name] = read_from(*source.variable, source.value)
        else:
            lineage[name] = read_from(sensor_of(name, raw, source.statistics) if source.layout == "trace" else name)
    return {**schema, **_lineage(lineage)}


def result_columns(
    tables: TableColumns, config: Config, names: PlantNames, step: str, brief: bool
) -> dict[str, dict[str, Any]]:
    """By stage: the schemas and column lineage of the step's partitioned tables. If `brief`, one schema alone."""
    if brief:
        return {"imputed": column_schema(tables.of("imputed", step))}
    schemas: dict[str, dict[str, Any]] = {
        "missingness": column_schema(tables.of("quality", "missingness"), meanings.MISSINGNESS),
        "model": column_schema(tables.of("models", "fits"), meanings.FITS),
        "imputed": column_schema(tables.of("imputed", step)),
        "uncertainty": column_schema(uncertainty_columns(config.columns_of(step).keys), meanings.UNCERTAINTY),
    }

    def measured(of_step: str, *wanted: str) -> list[dg.TableColumnDep]:
        key = names.asset("measured", of_step)
        return [dg.TableColumnDep(key, name) for name in wanted]

    variables = tables.variables(step)
    columns = config.columns_of(step)
    own = measured(step, *variables)
    predictors = [link for other in config.steps[step].after for link in measured(other, *tables.variables(other))]
    # Every variable informs every other. A wide step would have too many links to draw, so there each shows its own.
    draw_all = len(own) * (len(own) + len(predictors)) <= _MOST_PREDICTOR_LINKS
    imputed = {name: measured(step, name) for name in (*columns.labels, "_time")} | {"_imputed": own}
    imputed |= {name: own + predictors if draw_all else measured(step, name) for name in variables}
    uncertainty = {name: measured(step, name) for name in columns.keys}
    uncertainty |= dict.fromkeys(("variable", "status", "reason", "as_read"), own)
    estimated = ("value", "sd", "lower", "upper", "beats_mean", "p_out_of_spec", "beats_simple", "novelty")
    uncertainty |= dict.fromkeys(estimated, own + predictors)
    schemas["imputed"] |= _lineage(imputed)
    schemas["uncertainty"] |= _lineage(uncertainty)
    return schemas


def _lineage(links: Mapping[str, list[dg.TableColumnDep]]) -> dict[str, dg.TableColumnLineage]:
    distinct = {name: list(dict.fromkeys(sources)) for name, sources in links.items() if sources}
    return {"dagster/column_lineage": dg.TableColumnLineage(distinct)}
