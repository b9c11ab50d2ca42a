"""The default model on sampled metrology, beside what an engineer would build by hand.

Run: python benchmarks/metrology.py [accuracy] [suspects] [seeds]

Each night has 1,500 wafers on three tools, of which the newest 250 are estimated. Four causes move 16 sensors and two
measurements. Errors are in shares of each product's level.
"""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import gmean
from sklearn.base import clone
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LassoCV, RidgeCV

from bbgc_core import Posterior, impute

WAFERS = 1500
NEWEST = 250
LOT = 10
NIGHTS = 5
MEASUREMENTS = ["width", "depth"]
LEARNERS = {
    "ridge": RidgeCV(np.logspace(-1, 4, 16)),
    "lasso": LassoCV(cv=3, alphas=12, tol=1e-2),
    "trees": ExtraTreesRegressor(50, min_samples_leaf=3, max_features=0.4, random_state=0),
}


@dataclass(frozen=True)
class Situation:
    products: int = 1
    idle_sensors: int = 0
    measured: float = 0.15
    by_lot: bool = False
    late: int = 0  # Wafers.
    saturation: bool = False
    excursion: float = 0.0  # In sd of a cause, on the last 60 wafers of one tool.
    slips: float = 0.0  # The share of the measurements that are ten times too large, or 9999.
    spikes: float = 0.0  # The share of the sensors' readings that are 0.


SITUATIONS = {
    "One product": Situation(),
    "Ten products": Situation(products=10),
    "Ten products, slips and spikes": Situation(products=10, slips=0.01, spikes=0.005),
    "150 idle sensors": Situation(idle_sensors=150),
    "3% measured": Situation(measured=0.03),
    "Whole lots, late": Situation(products=3, by_lot=True, late=NEWEST),
    "A response that saturates": Situation(saturation=True),
    "An excursion": Situation(excursion=7),
}


@dataclass(frozen=True)
class Night:
    table: pd.DataFrame  # As reported.
    truth: pd.DataFrame  # Of the measurements.
    groups: pd.DataFrame
    wrong: pd.DataFrame  # The gross errors.
    in_excursion: np.ndarray

    @property
    def scored(self) -> np.ndarray:
        return (np.arange(WAFERS) >= WAFERS - NEWEST) & self.table["width"].isna().to_numpy()

    def mean_square(self, estimates: pd.DataFrame) -> float:
        return float(((estimates[MEASUREMENTS] / self.truth - 1)[self.scored].to_numpy() ** 2).mean())

    def posterior(self, seed: int = 0) -> Posterior:
        newest = slice(WAFERS - NEWEST, None)
        return impute(self.table, np.arange(WAFERS), self.groups, random_state=seed, columns=MEASUREMENTS, rows=newest)


def simulate(situation: Situation, seed: int) -> Night:
    rng = np.random.default_rng(seed)
    wafer = np.arange(WAFERS)
    lot = wafer // LOT
    tool = rng.integers(3, size=WAFERS // LOT)[lot]
    product = rng.integers(situation.products, size=WAFERS // LOT)[lot]
    in_excursion = np.isin(wafer, wafer[tool == 0][-60:]) & (situation.excursion > 0)

    causes = 0.85 * rng.normal(size=(WAFERS, 4)) + 0.5 * rng.normal(size=(WAFERS // LOT, 4))[lot]
    causes[in_excursion, 0] += situation.excursion
    sensors = causes @ (rng.normal(size=(4, 16)) * (rng.random((4, 16)) < 0.5)) + 0.5 * rng.normal(size=(WAFERS, 16))
    sensors = np.column_stack([sensors, rng.normal(size=(WAFERS, situation.idle_sensors))])
    sensors += rng.uniform(40, 160, (situation.products, sensors.shape[1]))[product]

    response = causes @ np.array([[0.7, 0.5], [0.4, -0.5], [0.3, 0.2], [0.0, 0.4]])
    if situation.saturation:
        response = 1.3 * np.tanh(1.5 * response)
    drift = lfilter([0.035], [1, -0.997], rng.normal(size=(WAFERS, 3, 2)), axis=0)[wafer, tool]
    unseen = drift + 0.3 * rng.normal(size=(3, 2))[tool] + 0.2 * rng.standard_t(6, (WAFERS, 2))
    truth = rng.uniform(20, 200, (situation.products, 2))[product] * (1 + 0.015 * (response + unseen))

    chances = rng.random(WAFERS // LOT)[lot] if situation.by_lot else rng.random(WAFERS)
    measured = (chances < situation.measured) & (wafer < WAFERS - situation.late)
    reported = np.where(measured[:, None], truth, np.nan)
    slipped = measured[:, None] & (rng.random(truth.shape) < situation.slips)
    reported = np.where(slipped, np.where(rng.random(truth.shape) < 0.5, 10 * reported, 9999), reported)
    sensors[rng.random(sensors.shape) < 0.02] = np.nan
    spiked = rng.random(sensors.shape) < situation.spikes
    sensors[spiked] = 0
    names = [*MEASUREMENTS, *(f"sensor_{number}" for number in range(sensors.shape[1]))]
    return Night(
        table=pd.DataFrame(np.column_stack([reported, sensors]), columns=names),
        truth=pd.DataFrame(truth, columns=MEASUREMENTS),
        groups=pd.DataFrame({"tool": tool, "product": product, "lot": lot}),
        wrong=pd.DataFrame(np.column_stack([slipped, spiked]), columns=names),
        in_excursion=in_excursion,
    )


def by_hand(night: Night, learner: str) -> pd.DataFrame:
    """A learner on deviations from each product's median, and an EWMA by tool. It is told which readings are wrong."""
    table = night.table.mask(night.wrong)
    medians = table.groupby(night.groups["product"]).transform("median").fillna(table.median())
    sensors = (table - medians).drop(columns=MEASUREMENTS)
    features = np.column_stack([(sensors / sensors.std()).fillna(0), pd.get_dummies(night.groups["tool"], dtype=float)])
    estimates = {}
    for name in MEASUREMENTS:
        percent = 100 * (table[name] / medians[name] - 1)
        predicted = clone(LEARNERS[learner]).fit(features[percent.notna()], percent.dropna()).predict(features)
        by_tool = (percent - predicted).groupby(night.groups["tool"])
        bias = by_tool.transform(lambda left: left.ewm(alpha=0.2, ignore_na=True).mean())
        estimates[name] = medians[name] * (1 + (predicted + bias.fillna(0)) / 100)
    return pd.DataFrame(estimates)


def figures_of(night: Night) -> dict[str, float]:
    post = night.posterior()
    lower, upper = (end[MEASUREMENTS] for end in post.interval(0.9))
    return {
        "ours": night.mean_square(post.completed),
        "simple": night.mean_square(post.simple),
        **{learner: night.mean_square(by_hand(night, learner)) for learner in LEARNERS},
        "coverage": ((lower <= night.truth) & (night.truth <= upper))[night.scored].mean(axis=None),
        "claimed": post.validation.loc[MEASUREMENTS, "error_vs_simple"].mean(),
    }


def accuracy() -> None:
    """Our error over that of the best hand-built model; and over the simple rule's, as claimed and as achieved."""
    ratios = []
    for name, situation in SITUATIONS.items():
        means = pd.DataFrame(figures_of(simulate(situation, seed)) for seed in range(NIGHTS)).mean()
        best = means[list(LEARNERS)].idxmin()
        ratios.append(np.sqrt(means["ours"] / means[best]))
        print(
            f"{name:32} {ratios[-1]:.2f} of {best}, coverage {means['coverage']:.0%}, "
            f"claimed {means['claimed']:.2f}, achieved {np.sqrt(means['ours'] / means['simple']):.2f}",
            flush=True,
        )
    print(f"geometric mean {gmean(ratios):.2f}")


def suspects() -> None:
    """Gross errors that are missed, and right readings that are flagged: ordinary ones, and those of an excursion."""
    counts = []
    for seed in range(60):
        situation = Situation(products=1 + seed % 12, excursion=(7, 15, 30)[seed % 3], slips=0.02, spikes=0.005)
        night = simulate(situation, seed)
        flagged = impute(night.table, np.arange(WAFERS), night.groups, columns=[]).suspect.to_numpy()
        wrong = night.wrong.to_numpy()
        right = night.table.notna().to_numpy() & ~wrong
        kinds = {
            "slips and codes missed": ~flagged[:, :2][wrong[:, :2]],
            "spikes missed": ~flagged[:, 2:][wrong[:, 2:]],
            "ordinary readings flagged": flagged[right & ~night.in_excursion[:, None]],
            "readings of an excursion flagged": flagged[right & night.in_excursion[:, None]],
        }
        counts += [(kind, cells.sum(), len(cells)) for kind, cells in kinds.items()]
    print(pd.DataFrame(counts, columns=["", "count", "of"]).groupby("", sort=False).sum())


def seeds() -> None:
    """How far another seed moves an estimate, in its sd (root mean square)."""
    for name, situation in SITUATIONS.items():
        moves = []
        for night in (simulate(situation, seed) for seed in range(2)):
            one = night.posterior(1)
            other = night.posterior(2)
            moves.append(((one.mean - other.mean) / one.sd).loc[night.scored, MEASUREMENTS].to_numpy())
        print(f"{name:32} {np.sqrt(np.mean(np.concatenate(moves) ** 2)):.3f}", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (accuracy, suspects, seeds)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
