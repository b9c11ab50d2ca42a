"""Gives a historian's samples to the units that were in the tool at the time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fabdata.config import Config
from fabdata.config.durations import HOUR, SECOND
from fabdata.loading.traces.samples import Samples
from fabdata.loading.traces.summary import TraceSummary
from fabdata.loading.traces.timeline import in_order
from fabdata.loading.traces.variables import SECONDS
from fabdata.loading.traces.visits import HOUR_MARK
from fabdata.loading.unit_readings import UnitReadings
from fabdata.measured.rereading import LineRange, RawReader, in_batches
from fabdata.readings import Numbers, State
from fabdata.sql import Connection, registered
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import StoredFile, among

_BATCH_SAMPLES = 1_000_000


def make_visitors_pending(con: Connection, step: str) -> None:
    """Replaces the step's pending hours with the units that were in a tool during one of them."""
    hours = "FROM internal.pending WHERE step = $step AND starts_with(unit, $mark)"
    names = {"step": step, "mark": HOUR_MARK}
    con.execute(
        f"""INSERT INTO internal.pending SELECT DISTINCT step, unit FROM internal.visits
        JOIN (SELECT DISTINCT try_cast(unit[2:] AS BIGINT) * {HOUR} AS hour {hours})
        ON start < hour + {HOUR} AND stop > hour WHERE step = $step""",
        names,
    )
    con.execute(f"DELETE {hours}", names)


class VisitSummaries:
    """For a step whose source has `during`. `files` are that source's, in order of precedence."""

    def __init__(self, con: Connection, config: Config, step: str, files: Sequence[StoredFile]) -> None:
        during = config.source_of(step).during
        assert during
        self._con = con
        self._config = config
        self._step = step
        self._files = files
        self._logs = [file.id for file in catalog.stored_files(con, during.source)]
        self._reader = RawReader(con, config, step, files)

    def every_unit(self) -> pa.Array:
        query = f"SELECT unit FROM internal.visits WHERE step = ? AND {among('file_id', self._logs)} ORDER BY start"
        return self._con.sql(query, params=[self._step]).to_arrow_table()["unit"].unique()

    def readings(self, units: pa.Array) -> list[UnitReadings]:
        """Rows to merge in this order. Of a unit's visits, the last that has samples counts."""
        visits = self._visits(units)
        ranges = self._ranges(visits)
        found: list[UnitReadings] = []
        for batch, lines in in_batches(ranges):
            found += self._summaries(visits[visits["unit"].isin(batch)], self._reader.samples(lines, None))
        sampled = {unit for each in found for unit in each.units.to_pylist()}
        unsampled = visits[~visits["unit"].isin(sampled)].drop_duplicates("unit", keep="last")
        return [*found, self._about(visits, unsampled)]

    def _visits(self, units: pa.Array) -> pd.DataFrame:
        """In order of time, without those that a later file gives anew."""
        ranks = pa.table({"file_id": pa.array(self._logs, pa.int32()), "rank": np.arange(len(self._logs))})
        with registered(self._con, pa.table({"unit": units})) as wanted, registered(self._con, ranks) as ranked:
            return self._con.execute(
                f"""WITH given AS (
                    FROM internal.visits SEMI JOIN {wanted} USING (unit) JOIN {ranked} USING (file_id) WHERE step = ?
                )
                SELECT unit, lot, place, start, stop FROM given WHERE NOT EXISTS (
                    FROM given AS later WHERE later.unit = given.unit AND later.rank > given.rank
                    AND (later.start = given.start OR (later.start < given.stop AND given.start < later.stop))
                ) ORDER BY start, stop, place, lot, unit""",
                [self._step],
            ).df()

    def _ranges(self, visits: pd.DataFrame) -> dict[str, list[LineRange]]:
        """By unit: the lines of the hours of its visits."""
        ranges: dict[str, list[LineRange]] = defaultdict(list)
        with registered(self._con, visits[["unit", "start", "stop"]].astype({"unit": "string"})) as lent:
            found = self._con.execute(
                f"""SELECT visits.unit, file_id, lines[1], lines[2] FROM {lent} AS visits JOIN (
                    SELECT try_cast(unit[2:] AS BIGINT) * {HOUR} AS hour, file_id, lines FROM internal.pieces
                    WHERE step = ? AND {among("file_id", (file.id for file in self._files))}
                ) ON start < hour + {HOUR} AND stop > hour ORDER BY start""",
                [self._step],
            ).fetchall()
        for unit, file_id, first, last in found:
            ranges[unit].append((file_id, first, last))
        return ranges

    def _summaries(self, visits: pd.DataFrame, samples: Samples) -> Iterator[UnitReadings]:
        order = np.lexsort((samples.times, samples.units.codes))
        times = samples.times[order]
        edges = np.searchsorted(samples.units.codes[order], np.arange(len(samples.units.texts) + 1))
        places = pc.index_in(pa.array(visits["place"], pa.string()), samples.units.texts).fill_null(-1).to_numpy()
        spans = np.zeros((len(visits), 2), np.int64)
        for place in np.unique(places[places >= 0]):
            moments = visits[["start", "stop"]].to_numpy()[places == place]
            spans[places == place] = edges[place] + np.searchsorted(times[edges[place] : edges[place + 1]], moments)
        spanned = visits.assign(first=spans[:, 0], count=spans[:, 1] - spans[:, 0])
        counted = spanned[spanned["count"] > 0].drop_duplicates("unit", keep="last")
        # The wafers of one furnace run each get its samples, so there may be many more than were read.
        for _, batch in counted.groupby(counted["count"].cumsum() // _BATCH_SAMPLES):
            counts = batch["count"].to_numpy()
            positions = np.arange(counts.sum()) + np.repeat(
                batch["first"].to_numpy() - (counts.cumsum() - counts), counts
            )
            timeline = in_order(samples, order[positions], np.repeat(np.arange(len(batch), dtype=np.int32), counts))
            about = self._about(visits, batch)
            summary = TraceSummary(self._config, self._step, samples, timeline, about.units).readings()
            yield from (summary.without(SECONDS), about)

    def _about(self, visits: pd.DataFrame, chosen: pd.DataFrame) -> UnitReadings:
        """What one visit of each unit says without its samples: the time, the lot, the seconds and the passes."""
        lot = self._config.lot_of(self._config.steps[self._step].source)
        lots = pa.array(chosen["lot"].where(chosen["lot"] != ""), pa.string(), from_pandas=True)
        labels = [
            lots if name == lot else pa.nulls(len(lots), pa.string()) for name in self._config.own_labels(self._step)
        ]
        seconds = (chosen["stop"] - chosen["start"]).to_numpy()[:, None] / SECOND
        cells = Numbers(np.where(seconds > 0, seconds, np.nan), (seconds > 0) * np.int8(State.READ))
        passes = chosen.join(
            visits.groupby(["unit", "place"])["start"].nunique().rename("passes"), on=["unit", "place"]
        )
        return UnitReadings(
            units=pa.array(chosen["unit"], pa.string()),
            times=chosen["start"].to_numpy(np.int64),
            labels=labels,
            variables=[SECONDS],
            cells=cells,
            words=pa.array([], pa.string()),
            passes=passes["passes"].to_numpy(np.int32),
        )
