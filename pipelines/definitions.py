"""Everything that Dagster knows of a plant, built from its config."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dagster as dg

from assets.keys import PlantNames
from assets.resources import request_resource
from assets.runs import plant_tag
from assets.sources import source_assets
from assets.steps import step_assets
from fabdata.config import Config, load_config
from fabdata.errors import ConfigError
from fabdata.names import suggest
from pipelines.alerts.sensor import alerts_sensor
from pipelines.automation import new_files_sensor, nightly_schedule

if TYPE_CHECKING:
    from assets.computation import RunListener, Survey

STANDALONE = PlantNames()
REFRESH = STANDALONE.job


def plant_definitions(
    config: str | os.PathLike[str],
    key_prefix: str | Sequence[str] | None = None,
    upstream: Mapping[str, Any] | None = None,
) -> dg.Definitions:
    """A plant's assets, checks, job, schedule and sensors, to merge with your own by `dg.Definitions.merge`.

    It sets no executor and no IO manager, and opens no warehouse.

    Args:
        config: The path of the plant's `bbgc.toml`.
        key_prefix: Goes before every asset key, so that with "fab" a step's table is `fab/imputed/<step>`. Give each
            plant its own. The job is then `bbgc_fab_refresh`, and with none `bbgc_refresh`.
        upstream: By source, the assets or asset keys that produce its files or rows.

    Raises:
        ConfigError: The config is not valid, the prefix is no name, or `upstream` names a source that it lacks.
    """
    plant = load_config(Path(config))
    names = PlantNames(_checked_prefix(key_prefix), embedded=True)
    return _definitions(plant, names, _checked_upstream(plant, upstream or {}), None, None)


def build_definitions(
    config: Config, listener: "RunListener | None" = None, survey: "Survey | None" = None
) -> dg.Definitions:
    """The definitions of a plant that has a code location to itself.

    It opens no warehouse, so that the UI can load while a run is writing. `listener` hears how each run goes. With a
    `survey`, a run neither loads nor plans again, so the definitions are good for that one run.
    """
    plant = _definitions(config, STANDALONE, {}, listener, survey)
    return dg.Definitions.merge(plant, dg.Definitions(executor=dg.in_process_executor))


def _definitions(
    config: Config,
    names: PlantNames,
    upstream: Mapping[str, Sequence[Any]],
    listener: "RunListener | None",
    survey: "Survey | None",
) -> dg.Definitions:
    assets = [source_assets(config, names, upstream), *step_assets(config, names)]
    refresh = dg.define_asset_job(
        names.job,
        selection=dg.AssetSelection.assets(*assets),
        description="Loads new files. Then computes the partitions it is given, or else all that are missing or stale.",
        # The fits have a pool of their own. A process for each step would only add seconds of imports.
        executor_def=dg.in_process_executor,
        run_tags=plant_tag(config),
    )
    return dg.Definitions(
        assets=assets,
        jobs=[refresh],
        schedules=[nightly_schedule(config, names)],
        sensors=[new_files_sensor(config, names), alerts_sensor(config, names)],
        resources={names.request: request_resource(config, listener, survey)},
    )


def _checked_prefix(key_prefix: str | Sequence[str] | None) -> tuple[str, ...]:
    parts = key_prefix.split("/") if isinstance(key_prefix, str) and key_prefix else key_prefix or ()
    for part in parts:
        if not isinstance(part, str) or not re.fullmatch(r"[A-Za-z0-9_-]+", part):
            raise ConfigError(f"key_prefix: {part!r} cannot be part of an asset key. Use letters, digits, _ and -.")
    return tuple(parts)


def _checked_upstream(config: Config, upstream: Mapping[str, Any]) -> dict[str, list[Any]]:
    for source in upstream:
        if source not in config.sources:
            raise ConfigError(f'upstream: {config.path} has no source "{source}". {suggest(source, config.sources)}')
    return {source: _dependencies(given) for source, given in upstream.items()}


def _dependencies(given: Any) -> list[Any]:
    """One asset may stand for a list of one, and a multi-asset stands for all of its keys."""
    assets = given if type(given) in (list, tuple, set, frozenset) else [given]
    return [key for asset in assets for key in (asset.keys if isinstance(asset, dg.AssetsDefinition) else [asset])]


@dg.definitions
def defs() -> dg.Definitions:
    """The plant in $BBGC_CONFIG or ./bbgc.toml. With neither, the demo, which is written to ./demo if need be."""
    if os.environ.get("BBGC_CONFIG") or Path("bbgc.toml").exists():
        return build_definitions(load_config())
    from fabdata.simulation import simulate_fab  # Only the demo needs it.

    demo = Path("demo", "bbgc.toml")
    return build_definitions(load_config(demo if demo.exists() else simulate_fab().write(demo.parent)))
