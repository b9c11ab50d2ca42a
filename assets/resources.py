"""What a run is asked for, and who is told how it goes."""

import dagster as dg
from pydantic import Field

from fabdata.errors import UserError
from fabdata.planning.staleness import Selection
from fabdata.warehouse.model_tables import PartitionRecord


class Request(dg.ConfigurableResource):
    """The options of `bbgc run`, which the Launchpad offers too."""

    partitions: list[str] = Field(default=[], description="In a run launched without partitions: only these.")
    first: str | None = Field(default=None, description="In a run launched without partitions: from this one.")
    last: str | None = Field(default=None, description="In a run launched without partitions: up to this one.")
    force: bool = Field(default=False, description="Recompute partitions that are up to date, too.")

    def selection(self, partitions_of_run: list[str] | None) -> Selection:
        """The partitions that the run was launched for, if any; else those that these options choose."""
        if partitions_of_run is not None:
            return Selection(tuple(partitions_of_run), force=self.force)
        return Selection(tuple(self.partitions), self.first, self.last, self.force)


class RunListener:
    """Hears how a run goes. This one does nothing, as the UI shows the run's log; `bbgc run` brings its own."""

    def step_began(self, step: str) -> None:
        """The step's fits are about to start."""

    def fit_ended(self, step: str) -> None:
        """One of them has ended, well or not."""

    def step_ended(self, step: str, records: list[PartitionRecord]) -> None:
        """All are written. `records` has each partition that was attempted."""

    def gave_up(self, error: UserError) -> None:
        """A step has stopped on an error that the user can act on."""

    def may_go_on(self) -> None:
        """Raises the error that another step gave up on, if every step would only wait for it again."""
