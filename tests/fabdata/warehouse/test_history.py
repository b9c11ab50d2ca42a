import datetime as dt
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from fabdata.estimates import AT_RISK, HOLD_RISK, LEAST_RISK, NOVEL_ABOVE
from fabdata.warehouse import result_tables
from fabdata.warehouse.model_tables import PartitionRecord, store_partitions
from fabdata.warehouse.row_changes import RowChanges
from fabdata.warehouse.track_record import update_track_record
from tests.plant import day

KEY = day(3)


def night(number):
    return dt.datetime(2025, 4, 1, tzinfo=dt.UTC) + dt.timedelta(days=number)


def publish(con, config, number, **figures):
    """Writes a partition whose one estimate, with an sd of 1, has these figures. With none it has no gap."""
    unit = {"wafer": "W", "lot": "L", "tool": "A", "_time": night(0), "_partition": KEY, "_imputed": []}
    units = result_tables.as_arrow(pd.DataFrame([unit]), result_tables.imputed_columns(["wafer", "lot", "tool"], []))
    cells = []
    if figures:
        columns = result_tables.uncertainty_columns(["wafer", "lot"])
        value = figures["value"]
        usual = {"variable": "power", "status": "imputed", "sd": 1.0, "lower": value - 2, "upper": value + 2}
        cells = [result_tables.as_arrow(pd.DataFrame([dict.fromkeys(columns) | unit | usual | figures]), columns)]
    result_tables.replace_rows(con, config, "etch", [KEY], [units], cells, night(number))
    changes = RowChanges()
    store_partitions(changes, "etch", [PartitionRecord(KEY, "done", "", "", 0, night(number))])
    changes.apply(con)


def history(con):
    return con.sql("FROM history.etch ORDER BY _valid_from").to_arrow_table().to_pylist()


def test_small_revisions_share_a_row_and_every_night_is_still_accounted_for(three_days):
    config = three_days.config
    said = (900 + np.cumsum(np.random.default_rng(0).normal(0.03, 0.05, 20))).tolist()
    said[8] = said[7]
    with three_days.warehouse.write() as con:
        for number, value in enumerate(said):
            publish(con, config, number, value=value)
        publish(con, config, len(said))
        con.execute("INSERT INTO measured.etch (wafer, lot, power) VALUES ('W', 'L', 903)")
        update_track_record(con, config, "etch", ["W"], night(len(said)))
        rows = history(con)
        tracked = con.execute("SELECT estimate, actual FROM quality.track_record").fetchall()

    assert 3 <= len(rows) <= 5
    assert (rows[0]["value"], rows[0]["_valid_from"], rows[0]["_revised_at"]) == (said[0], night(0), night(1))
    assert (rows[-1]["value"], rows[-1]["_revised_at"]) == (said[-1], None)
    assert tracked == [(said[-1], 903)]
    assert all(earlier["_valid_to"] == later["_valid_from"] for earlier, later in pairwise(rows))
    for number, value in enumerate(said):
        (row,) = [row for row in rows if row["_valid_from"] <= night(number) < row["_valid_to"]]
        is_exact = row["_revised_at"] is None or night(number) < row["_revised_at"]
        assert abs(row["value"] - value) <= (0 if is_exact else 0.25)


@pytest.mark.parametrize(
    ("setting", "figure", "before", "after"),
    [
        *(("", "p_out_of_spec", risk - 0.001, risk) for risk in (LEAST_RISK, AT_RISK, HOLD_RISK)),
        ("", "p_out_of_spec", 0.49, 0.40),
        ("", "p_out_of_spec", None, 0.0),
        ("", "novelty", NOVEL_ABOVE - 0.001, NOVEL_ABOVE + 0.001),
        ("", "upper", 902.0, 902.5),
        ("", "beats_mean", True, False),
        ("[history]\ntolerance = 0", "novelty", 0.2, 0.3),
    ],
)
def test_a_revision_that_could_change_a_decision_has_its_own_row(three_days, setting, figure, before, after):
    config = three_days.configure(extra=setting).config
    with three_days.warehouse.write() as con:
        for number, stated in enumerate([before, after, before]):
            publish(con, config, number, value=900.0, **{figure: stated})
        assert [row["_valid_to"] for row in history(con)] == [night(1), night(2)]
