"""Writes saved and pickled fits, and what they gave, into the working folder. `remake` runs it under a release.

Each case is a folder of `posterior`, `imputer`, their `.pickle` twins, `table.parquet` and one Parquet file a result.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

from bbgc_core import BBGCImputer, impute


def process_table():
    """A table with drift, a tool's bias, an ordinal column and censored readings; and what `impute` is told of it."""
    rng = np.random.default_rng(0)
    rows = 90
    tool = rng.choice(["A", "B", "C"], rows)
    cause = rng.normal(size=rows) + 2 * np.sin(np.arange(rows) / 12) + 2 * (tool == "A")
    table = pd.DataFrame(
        {
            "power": 900 + 9 * cause + rng.normal(0, 8, rows),
            "flow": 60 - 2 * cause + rng.normal(0, 2, rows),
            "leak": np.exp(0.3 * cause + rng.normal(0, 0.3, rows)),
            "grade": np.digitize(cause + rng.normal(size=rows), [-1, 1, 2.5]).astype(float),
        }
    )
    table = table.mask(rng.random(table.shape) < 0.15)
    unstated = pd.DataFrame(np.nan, table.index, table.columns)
    lower = unstated.assign(leak=np.where(table["leak"] > 2.5, 2.5, np.nan))
    return table.mask(lower.notna()), {
        "time": pd.Series(pd.date_range("2025-03-03", periods=rows, freq="h")),
        "groups": pd.DataFrame({"tool": tool}),
        "censored": (lower, unstated),
        "kinds": {"grade": "ordinal"},
        "valid": {"leak": (0, 100)},
    }


def regimes_table():
    """Two regimes with opposite correlations, which call for the mixture."""
    rng = np.random.default_rng(1)
    regime = rng.choice([-1, 1], 400)
    cause = rng.normal(size=400)
    values = np.column_stack([3 * regime, cause, regime * cause]) + rng.normal(0, 0.2, (400, 3))
    return pd.DataFrame(values).add_prefix("x").mask(rng.random(values.shape) < 0.1), {}


def wide_table():
    """Nearly as many sensors as rows, and two causes, which call for the low-rank structure."""
    rng = np.random.default_rng(2)
    values = rng.normal(size=(36, 2)) @ rng.normal(size=(2, 24)) + rng.normal(0, 0.4, (36, 24))
    return pd.DataFrame(values).add_prefix("x").mask(rng.random(values.shape) < 0.1), {}


CASES = {
    "auto": ("auto", process_table, "drift"),
    "paper": ("paper", process_table, None),
    "mixture": ("auto", regimes_table, "mixture"),
    "low_rank": ("auto", wide_table, "low_rank"),
}
"""By name: the model, the table, and a structure that the fit must hold."""


def stored_results(posterior):
    """What a posterior gives without running its chains again."""
    lower, upper = posterior.interval()
    return {"completed": posterior.completed, "sd": posterior.sd, "lower": lower, "upper": upper}


def rerun_results(posterior):
    """What a loaded posterior runs its chains again for."""
    first, second = posterior.sample(2)
    return {"sample_1": first, "sample_2": second, "validation": posterior.validation}


def write_case(folder, model, make_table, structure):
    table, known = make_table()
    posterior = impute(table, model=model, **known)
    imputer = BBGCImputer(model, kinds=known.get("kinds"), valid=known.get("valid")).fit(table)
    assert structure is None or posterior.diagnostics.weights[structure] > 0
    assert structure in (None, "drift") or imputer.diagnostics_.weights[structure] > 0

    folder.mkdir()
    for name, fit in {"posterior": posterior, "imputer": imputer}.items():
        fit.save(folder / name)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(fit))
    results = {"table": table, "transform": imputer.transform(table)}
    for name, frame in (results | stored_results(posterior) | rerun_results(posterior)).items():
        frame.to_parquet(folder / f"{name}.parquet")


if __name__ == "__main__":
    for name, case in CASES.items():
        write_case(Path(name), *case)
