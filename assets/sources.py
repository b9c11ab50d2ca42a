"""The unpartitioned assets: each source's lines as read, and each step's measured units."""

from collections.abc import Mapping, Sequence
from typing import Any

import dagster as dg

from assets.check_specs import source_check_specs
from assets.keys import PlantNames, as_markdown
from fabdata.config import Config


def source_assets(config: Config, names: PlantNames, upstream: Mapping[str, Sequence[Any]]) -> dg.AssetsDefinition:
    """One op makes them all, whichever are selected, so that no step is fitted on half of a delivery.

    `upstream` has, by source, the user's assets or asset keys that produce it.
    """
    specs = [_raw_spec(config, names, source, upstream.get(source, ())) for source in config.sources]
    specs += [_measured_spec(config, names, step) for step in config.steps]

    @dg.multi_asset(
        name=names.of("load"),
        specs=specs,
        check_specs=source_check_specs(config, names),
        can_subset=True,
        required_resource_keys={names.request},
    )
    def load(context: dg.AssetExecutionContext) -> Any:
        from assets.load_op import run_load

        yield from run_load(context, names)

    return load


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
        kinds={"raw"},
        metadata={"dagster/table_name": f"raw.{name}"},
        skippable=True,
    )


def _measured_spec(config: Config, names: PlantNames, step: str) -> dg.AssetSpec:
    settings = config.steps[step]
    units_from = [names.asset("measured", settings.units_from)] if settings.units_from else []
    visits = [names.asset("raw", during.source)] if (during := config.source_of(step).during) else []
    return dg.AssetSpec(
        names.asset("measured", step),
        deps=[names.asset("raw", settings.source), *visits, *units_from],
        description=f"One row per unit of {as_markdown(step)}, with its valid readings and nothing else.",
        group_name=names.group("measured", step),
        kinds={"measured"},
        metadata={"dagster/table_name": f"measured.{step}"},
        skippable=True,
    )
