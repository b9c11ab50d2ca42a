"""Whatever order files and runs come in, the end is that of a rebuild from nothing, by date and by lot."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from tests.plant import SOAK, WAFERS, Plant, day, metrology_rows, tool_rows

pytestmark = pytest.mark.soak

DAYS = st.integers(0, 3)
ROWS = st.integers(0, WAFERS - 1)
PICK = st.integers(0, 99)


@seed(2025)
class Deliveries(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.files = {}
        """The last version of every file ever delivered."""
        self.plant = None

    @initialize(by=st.sampled_from(["date", "lot"]), first=DAYS, second=DAYS)
    def begin(self, by, first, second):
        self.by = by
        self.plant = self.new_plant("nightly", by)
        self.plant.dagster = True
        self.deliver(f"metrology_{first}", metrology_rows(first))
        for number in (first, second):
            self.deliver(f"tools_{number}", tool_rows(number))
        self.plant.run()

    def new_plant(self, name, by):
        return Plant(self.folder / name).configure(by, model="window = 15", metrology=True)

    def deliver(self, name, rows):
        self.files[name] = rows
        self.plant.write(name, rows)

    def some_file(self, pick, source):
        names = sorted(name for name in self.files if name.startswith(source))
        name = names[pick % len(names)]
        return name, self.files[name].copy()

    @rule(number=DAYS)
    def tool_file_arrives(self, number):
        self.deliver(f"tools_{number}", tool_rows(number))

    @rule(number=DAYS)
    def metrology_arrives(self, number):
        self.deliver(f"metrology_{number}", metrology_rows(number))

    @rule(pick=PICK, source=st.sampled_from(["tools", "metrology"]))
    def file_arrives_again_under_another_name(self, pick, source):
        name, rows = self.some_file(pick, source)
        self.deliver(f"{name}_again", rows)

    @rule(pick=PICK, row=ROWS, reading=st.sampled_from([np.nan, 61.5, ">70", "I/O Timeout"]))
    def reading_is_corrected(self, pick, row, reading):
        name, rows = self.some_file(pick, "tools")
        rows = rows.astype({"flow": object})
        rows.loc[rows.index[row % len(rows)], "flow"] = reading
        self.deliver(name, rows)

    @rule(pick=PICK, row=ROWS, number=DAYS, lot=st.sampled_from(["L0", "L5", "split|1"]))
    def unit_moves(self, pick, row, number, lot):
        name, rows = self.some_file(pick, "tools")
        rows.loc[rows.index[row % len(rows)], ["at", "lot"]] = f"{day(number)} 23:30:00", lot
        self.deliver(name, rows)

    @rule(pick=PICK)
    def units_are_withdrawn(self, pick):
        name, rows = self.some_file(pick, "tools")
        self.deliver(name, rows[: max(6, len(rows) - 6)])

    @rule(pick=PICK)
    def sensor_is_added(self, pick):
        name, rows = self.some_file(pick, "tools")
        self.deliver(name, rows.assign(pressure=(rows["power"] / 25).round(3)))

    @rule(pick=PICK, archive=st.booleans())
    def run_everything(self, pick, archive):
        self.plant.run()
        if archive:
            name, _ = self.some_file(pick, "tools")
            (self.plant.folder / "in" / f"{name}.csv").unlink(missing_ok=True)

    @precondition(lambda self: self.by == "date")
    @rule(number=DAYS, option=st.sampled_from(["--partition", "--from", "--to"]), force=st.booleans())
    def run_some_days(self, number, option, force):
        self.plant.run(option, day(number), *["--force"] * force)

    @precondition(lambda self: self.by == "lot")
    @rule(pick=PICK, option=st.sampled_from(["--partition", "--from", "--to"]), force=st.booleans())
    def run_some_lots(self, pick, option, force):
        lots = sorted(self.plant.written_at())
        self.plant.run(option, lots[pick % len(lots)], *["--force"] * force)

    def rebuilt(self, by):
        plant = self.new_plant(f"rebuilt by {by}", by)
        for name, rows in self.files.items():
            plant.write(name, rows)
        plant.run()
        return plant

    def teardown(self):
        try:
            if self.plant:
                self.plant.run()
                assert self.plant.everything() == self.rebuilt(self.by).everything()
                other = self.rebuilt("lot" if self.by == "date" else "date")
                assert self.plant.results(without=["_partition"]) == other.results(without=["_partition"])
        finally:
            shutil.rmtree(self.folder)


TestDeliveries = Deliveries.TestCase
TestDeliveries.settings = settings(
    max_examples=25 if SOAK else 2,
    stateful_step_count=15,
    phases=[Phase.generate],  # Shrinking would take hours; the steps that failed are printed as they were.
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
