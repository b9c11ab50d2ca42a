"""A team's own Dagster project, with two plants in it. Start it from this folder: `dagster dev -f definitions.py`."""

from pathlib import Path

import dagster as dg
import duckdb
import numpy as np
import pandas as pd

from pipelines import plant_definitions

HERE = Path(__file__).parent


def made_up_readings(seed: int, **levels: float) -> pd.DataFrame:
    """Thirty rows of readings that move together. A tenth of them are missing."""
    rng = np.random.default_rng(seed)
    cause = rng.normal(size=(30, 1))
    readings = pd.DataFrame(1 + 0.03 * cause + 0.01 * rng.normal(size=(30, len(levels))), columns=list(levels))
    return (readings * pd.Series(levels)).round(2).mask(rng.random(readings.shape) < 0.1)


def deliver(rows: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    rows.to_csv(path, index=False)


@dg.asset(group_name="exports")
def exported_runs() -> None:
    """Stands in for the export from the MES: a file for each day, with a row for each wafer."""
    for day in (3, 4, 5):
        rows = made_up_readings(day, power=900, flow=60, depth=100)
        rows["wafer"] = [f"W{day}-{number:02d}" for number in rows.index]
        rows["lot"] = [f"L{day}-{number // 10}" for number in rows.index]
        rows["started_at"] = pd.date_range(f"2025-03-0{day} 08:00", periods=len(rows), freq="20min")
        deliver(rows, HERE / "fab" / "incoming" / f"runs_{day}.csv")


@dg.asset(group_name="exports")
def exported_baths() -> None:
    """Stands in for the export from the lab's system: a row for each sample."""
    rows = made_up_readings(0, acid=12, copper=40)
    rows["sample"] = [f"S{number:02d}" for number in rows.index]
    rows["bath"] = [f"B{number // 15}" for number in rows.index]
    rows["taken_at"] = pd.date_range("2025-03-03 08:00", periods=len(rows), freq="20min")
    deliver(rows, HERE / "lab" / "incoming" / "baths.csv")


# In a dict, because Dagster wants to find only one `Definitions` in a module.
plants = {
    "fab": plant_definitions(HERE / "fab" / "bbgc.toml", key_prefix="fab", upstream={"tools": [exported_runs]}),
    "lab": plant_definitions(HERE / "lab" / "bbgc.toml", key_prefix="lab", upstream={"baths": [exported_baths]}),
}

ETCH = dg.AssetKey(["fab", "imputed", "etch"])


@dg.asset(
    deps=[ETCH],
    partitions_def=plants["fab"].get_assets_def(ETCH).partitions_def,
    backfill_policy=dg.BackfillPolicy.single_run(),
    group_name="shipping",
)
def lots_on_hold(context: dg.AssetExecutionContext) -> dg.MaterializeResult:
    """The lots with a wafer whose depth, measured or estimated, is out of spec."""
    query = "SELECT DISTINCT lot FROM imputed.etch WHERE _partition IN ? AND depth NOT BETWEEN 94 AND 106 ORDER BY lot"
    with duckdb.connect(HERE / "fab" / "fab.snapshot" / "results.duckdb", read_only=True) as results:
        lots = [lot for (lot,) in results.execute(query, [list(context.partition_keys)]).fetchall()]
    return dg.MaterializeResult(metadata={"lots": lots})


export_to_shipping = dg.define_asset_job("export_to_shipping", dg.AssetSelection.assets(lots_on_hold).upstream())

defs = dg.Definitions.merge(
    dg.Definitions(assets=[exported_runs, exported_baths, lots_on_hold], jobs=[export_to_shipping]),
    *plants.values(),
)
