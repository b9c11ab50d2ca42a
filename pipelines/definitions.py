"""Everything that Dagster knows of a plant, built from its config."""

import os
from pathlib import Path

import dagster as dg

from assets.resources import Request, RunListener
from assets.sources import source_assets
from assets.steps import step_assets
from fabdata.config import Config, load_config
from fabdata.simulation import simulate_fab
from pipelines.automation import new_files_sensor, nightly_schedule

REFRESH = "refresh"


def build_definitions(config: Config, listener: RunListener | None = None) -> dg.Definitions:
    """The plant's assets and checks, with the job, the schedule and the sensor that run them.

    It opens no warehouse, so that the UI can load while a run is writing. `listener` hears how each run goes.
    """
    refresh = dg.define_asset_job(
        REFRESH,
        description="Loads new files. Then computes the partitions it is given, or else all that are missing or stale.",
    )
    return dg.Definitions(
        assets=[source_assets(config), *(step_assets(config, step) for step in config.step_order)],
        jobs=[refresh],
        schedules=[nightly_schedule(config, REFRESH)],
        sensors=[new_files_sensor(config, REFRESH)],
        resources={"request": Request(), "listener": listener or RunListener()},
        # The fits have a pool of their own. A process for each step would only add seconds of imports.
        executor=dg.in_process_executor,
    )


@dg.definitions
def defs() -> dg.Definitions:
    """The plant in $BBGC_CONFIG or ./bbgc.toml. With neither, the demo, which is written to ./demo if need be."""
    if os.environ.get("BBGC_CONFIG") or Path("bbgc.toml").exists():
        return build_definitions(load_config())
    demo = Path("demo", "bbgc.toml")
    return build_definitions(load_config(demo if demo.exists() else simulate_fab().write(demo.parent)))
