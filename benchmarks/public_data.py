"""Runs the examples whole through `bbgc run`, and checks what comes out against the published files.

    python benchmarks/public_data.py [secom] [tablets] [--data FOLDER]

FOLDER (default $BBGC_TEST_DATA) holds secom/ and pharma_tablets/. The files are read here by pandas, not by bbgc.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd

from fabdata.config import load_config

EXAMPLES = Path(__file__).parents[1] / "examples"


def prepare(name: str, data: Path, folder: Path) -> dict[str, pd.DataFrame]:
    """Sets the example up in `folder`. Returns each source's published cells as text, by unit."""
    shutil.copytree(EXAMPLES / name, folder, ignore=shutil.ignore_patterns("*.csv", "fab.*", ".bbgc"))
    if name == "secom":
        subprocess.run([sys.executable, folder / "join.py", data / "secom"], check=True)
        table = pd.read_csv(data / "secom/secom.data.gz", sep=r"\s+", header=None, dtype=str)
        return {"line": table.rename(columns="s{:03d}".format, index=lambda row: str(row + 1))}
    files = {"laboratory": "Laboratory.csv", "press": "Process.csv"}
    copies = {source: shutil.copy(data / "pharma_tablets" / file, folder) for source, file in files.items()}
    options = {"sep": ";", "dtype": str, "skipinitialspace": True}
    return {source: pd.read_csv(copy, **options).set_index("batch") for source, copy in copies.items()}


def audit(con: duckdb.DuckDBPyConnection, step: str, published: pd.DataFrame) -> dict[str, int]:
    """Counts the step's cells. Raises if a reading changed, or a gap is not accounted for exactly once."""
    imputed, uncertainty = (con.table(f"{schema}.{step}").df() for schema in ("imputed", "uncertainty"))
    key = imputed.columns[0]
    names = list(imputed.columns)
    variables = names[names.index("_time") + 1 : names.index("_partition")]
    imputed = imputed.set_index(key)
    if sorted(imputed.index) != sorted(published.index):
        raise AssertionError(f"{step}: the units are not those published")
    truth = published.loc[imputed.index, variables].map(float).to_numpy()
    values = imputed[variables].to_numpy(float, na_value=np.nan)
    is_read = ~np.isnan(truth)
    if not np.array_equal(values[is_read].view(np.int64), truth[is_read].view(np.int64)):
        raise AssertionError(f"{step}: a reading changed")

    days = imputed["_time"].dt.tz_convert("UTC").dt.tz_localize(None).dt.floor("D").fillna(pd.Timestamp(0)).to_numpy()
    exists = np.column_stack([days >= days[column].min() for column in is_read.T])
    place = imputed.index.get_indexer(uncertainty[key]), pd.Index(variables).get_indexer(uncertainty["variable"])
    listed = np.zeros(truth.shape, int)
    np.add.at(listed, place, 1)
    if not np.array_equal(listed, exists & ~is_read):
        raise AssertionError(f"{step}: the rows of uncertainty are not the gaps")
    is_filled = (uncertainty["status"] == "imputed").to_numpy()
    stated = uncertainty["value"].to_numpy(float, na_value=np.nan)
    if not np.array_equal(values[place], stated, equal_nan=True) or (np.isnan(stated) == is_filled).any():
        raise AssertionError(f"{step}: uncertainty and imputed disagree")
    return {
        "readings": int(is_read.sum()),
        "imputed": int(is_filled.sum()),
        "too little data": int((~is_filled).sum()),
        "before the first reading": int((~exists).sum()),
    }


def run_example(name: str, data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / name
        published = prepare(name, data, folder)
        bbgc = Path(sys.executable).with_name("bbgc")
        plant = ("--config", folder / "bbgc.toml")
        seconds = []
        for _ in range(2):
            start = time.perf_counter()
            subprocess.run([bbgc, "run", *plant], check=True)
            seconds.append(time.perf_counter() - start)
        subprocess.run([bbgc, "report", *plant, "--output", folder / "report.html"], check=True)
        megabytes = (folder / "report.html").stat().st_size / 1e6
        config = load_config(folder / "bbgc.toml")
        with duckdb.connect(config.warehouse, read_only=True) as con:
            counts = {step: audit(con, step, published[settings.source]) for step, settings in config.steps.items()}
    table = pd.DataFrame(counts).T
    table.loc["all"] = table.sum()
    print(f"\n{name}: {seconds[0]:.0f} s, and {seconds[1]:.1f} s to find nothing to do. Report: {megabytes:.1f} MB.")
    print("Every reading is back bit for bit, and every gap has one row in uncertainty.", table, sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("examples", nargs="*", default=["tablets", "secom"])
    parser.add_argument("--data", type=Path, default=os.environ.get("BBGC_TEST_DATA"))
    options = parser.parse_args()
    if options.data is None:
        parser.error("name the data's folder with --data or $BBGC_TEST_DATA")
    for name in options.examples:
        run_example(name, options.data)


if __name__ == "__main__":
    main()
