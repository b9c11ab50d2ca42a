"""A small simulated step for the model's tests: six sensors see two causes, and a thickness follows from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bbgc_core import impute


@dataclass
class Step:
    table: pd.DataFrame  # As reported, with the thickness in `y`.
    truth: pd.Series
    groups: pd.DataFrame

    def impute(self, **options):
        options = {"columns": ["y"], "n_jobs": 1} | options
        return impute(self.table, np.arange(len(self.table)), self.groups, **options)

    def percent_error(self, post, rows=None):
        rows = self.table["y"].isna() if rows is None else rows
        return 100 * np.sqrt(np.mean((post.mean["y"] / self.truth - 1)[rows] ** 2))

    def coverage(self, post, rows=None):
        lower, upper = post.interval(0.9)
        return self.truth.between(lower["y"], upper["y"])[self.table["y"].isna() if rows is None else rows].mean()


def step(seed=0, n=800, targets=(100,), measured=0.2, push=None, product=None):
    """The thickness spreads by 1% of its product's target, of which 0.2% is noise. `push` moves the first cause."""
    rng = np.random.default_rng(seed)
    lot = np.arange(n) // 10
    if product is None:
        product = rng.integers(len(targets), size=n // 10)[lot]
    cause = rng.normal(size=(n, 2))
    cause[:, 0] += 0 if push is None else push
    links = np.array([[1, 1, -1, 0.5, 0, 0], [0, 0.5, 0.5, 1, 1, -1]])
    sensors = 60 + rng.normal(0, 8, (len(targets), 6))[product] + cause @ links + 0.2 * rng.normal(size=(n, 6))
    truth = np.array(targets)[product] * (1 + (cause @ [0.8, 0.55] + 0.2 * rng.normal(size=n)) / 100)
    table = pd.DataFrame(sensors).add_prefix("s").assign(y=np.where(rng.random(n) < measured, truth, np.nan))
    groups = pd.DataFrame({"tool": rng.integers(3, size=n // 10)[lot], "product": product, "lot": lot})
    return Step(table, pd.Series(truth), groups)
