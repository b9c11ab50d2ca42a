"""What a run is asked for, as the resource through which its ops share their work."""

import multiprocessing
import sys
from collections.abc import Iterator
from contextlib import closing
from typing import TYPE_CHECKING

import dagster as dg
from pydantic import Field

from fabdata.config import Config

if TYPE_CHECKING:
    from assets.computation import RunListener, Survey


class Request(dg.Config):
    """The options of `bbgc run`, which the Launchpad offers too."""

    partitions: list[str] = Field(default=[], description="In a run launched without partitions: only these.")
    first: str | None = Field(default=None, description="In a run launched without partitions: from this one.")
    last: str | None = Field(default=None, description="In a run launched without partitions: up to this one.")
    force: bool = Field(default=False, description="Recompute partitions that are up to date, too.")


def request_resource(config: Config, listener: "RunListener | None", survey: "Survey | None") -> dg.ResourceDefinition:
    """Gives the ops of one process one `Computation`, for the `Request` in the run's config."""

    @dg.resource(config_schema=Request.to_config_schema(), description="Which partitions a run computes.")
    def request(context: dg.InitResourceContext) -> Iterator[object]:
        from assets.computation import Computation, RunListener
        from fabdata.planning.staleness import Selection

        asked = Request(**context.resource_config)
        selection = Selection(tuple(asked.partitions), asked.first, asked.last, asked.force)
        try:
            with closing(Computation(config, selection, listener or RunListener(), survey)) as computation:
                yield computation
        finally:
            # A process that Dagster started cannot end until its idle workers do, which takes them minutes.
            if multiprocessing.parent_process() and (pools := sys.modules.get("fabfit.pools")):
                pools.stop_workers()

    return request
