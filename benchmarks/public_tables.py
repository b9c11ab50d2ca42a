"""The public tables that the benchmarks use. Files are looked for in $BBGC_TEST_DATA: see docs/benchmarks.md."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from plants import Plant
from scipy import stats


def _file(name: str) -> Path:
    path = Path(os.environ.get("BBGC_TEST_DATA", "data")) / name
    if not path.exists():
        raise SystemExit(
            f"{path} is missing. docs/benchmarks.md says where to get it, and $BBGC_TEST_DATA where it is."
        )
    return path


def simulated(seed: int = 0) -> Plant:
    """The paper's: rounded normal, uniform and exponential columns, correlated by 1 / (distance + 1)²."""
    distance = np.abs(np.subtract.outer(range(15), range(15)))
    scores = np.random.default_rng([seed, 15]).normal(size=(1000, 15)) @ np.linalg.cholesky(1 / (1 + distance) ** 2).T
    graded, uniform, skewed = np.split(scores, 3, axis=1)
    return Plant(pd.DataFrame(np.hstack([np.rint(graded), stats.norm.cdf(uniform), -stats.norm.logsf(skewed)])))


def wine() -> Plant:
    return Plant(pd.read_csv(_file("wine/winequality-red.csv"), sep=";", dtype=float))


def cancer() -> Plant:
    from sklearn.datasets import load_breast_cancer

    return Plant(pd.DataFrame(np.column_stack(load_breast_cancer(return_X_y=True))))


def secom() -> Plant:
    labels = pd.read_csv(_file("secom/secom_labels.data"), sep=" ", names=["result", "time"])
    return Plant(
        pd.read_csv(_file("secom/secom.data.gz"), sep=" ", header=None), pd.to_datetime(labels["time"], dayfirst=True)
    )


def tablets() -> Plant:
    """The laboratory's results."""
    rows = pd.read_csv(_file("pharma_tablets/Laboratory.csv"), sep=";").sort_values("batch", ignore_index=True)
    results = rows.loc[:, "api_water":].apply(pd.to_numeric, errors="coerce")
    return Plant(results.astype(float), rows["batch"], rows[["code", "api_batch"]])


def water() -> Plant:
    rows = pd.read_csv(_file("water_treatment/water-treatment.data"), header=None, index_col=0, na_values="?")
    rows = rows.set_axis(pd.to_datetime(rows.index, format="D-%d/%m/%y")).sort_index()
    return Plant(rows.reset_index(drop=True).astype(float), rows.index.to_series(index=range(len(rows))))
