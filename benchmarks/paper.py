"""Regenerates the paper's three public tables and its CDF coverage, beside the published figures.

Run: python benchmarks/paper.py [--repeats 100] [--model paper] [--plot FILE]
"""

import argparse

import numpy as np
import public_tables
from scipy import optimize, special, stats

from bbgc_core import cdf_band, impute

RATES = 0.1, 0.3, 0.5, 0.7
PUBLISHED = {
    ("simulated", "MCAR"): (0.870, 0.879, 0.891, 0.914),
    ("simulated", "MAR"): (0.870, 0.879, 0.890, 0.913),
    ("wine", "MCAR"): (0.443, 0.486, 0.528, 0.573),
    ("wine", "MAR"): (0.441, 0.478, 0.519, 0.563),
    ("cancer", "MCAR"): (0.053, 0.076, 0.107, 0.173),
    ("cancer", "MAR"): (0.053, 0.075, 0.103, 0.166),
}
# A column of the simulated table, its true CDF, and the published coverage of its 99% band.
BANDS = {
    "X1, ordinal": (0, lambda x: stats.norm.cdf(x + 0.5), 0.992),
    "X6, uniform": (5, stats.uniform.cdf, 0.990),
    "X11, exponential": (10, stats.expon.cdf, 0.998),
}


def completely_at_random(values: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    return rng.random(values.shape) < rate


def at_random(values: np.ndarray, rate: float, rng: np.random.Generator) -> np.ndarray:
    """The first column goes missing by chance. Each later one does so by a logistic rule on the readings before it."""
    scores, hidden = stats.zscore(values), completely_at_random(values, rate, rng)
    for j in range(1, values.shape[1]):
        risk = (scores * ~hidden)[:, :j] @ rng.normal(size=j)
        risk /= risk.std()
        level = optimize.brentq(lambda shift, risk=risk: special.expit(risk + shift).mean() - rate, -30, 30)
        hidden[:, j] = rng.random(len(values)) < special.expit(risk + level)
    return hidden


def nrmse(truth: np.ndarray, filled: np.ndarray, hidden: np.ndarray) -> float:
    return float(np.linalg.norm((filled - truth)[hidden]) / np.sqrt(hidden.sum()) / truth[hidden].std())


def tables(repeats: int, model: str) -> None:
    print(f"{'NRMSE':16} hidden   ours ± se     paper  column mean")
    for (name, mechanism), published in PUBLISHED.items():
        fixed = None if name == "simulated" else getattr(public_tables, name)()
        for rate, theirs in zip(RATES, published, strict=True):
            errors = []
            for repeat in range(repeats):
                truth, rng = (fixed or public_tables.simulated(repeat)).truth.to_numpy(), np.random.default_rng(repeat)
                hidden = (at_random if mechanism == "MAR" else completely_at_random)(truth, rate, rng)
                values = np.where(hidden, np.nan, truth)
                fills = impute(values, model=model, random_state=repeat, n_jobs=1).mean, np.nanmean(values, axis=0)
                errors.append([nrmse(truth, filled, hidden) for filled in fills])
            (ours, plain), se = np.mean(errors, axis=0), stats.sem(errors)[0]
            print(f"{name:10} {mechanism:5} {rate:5.0%}  {ours:.3f} ± {se:.3f}  {theirs:.3f}  {plain:.3f}", flush=True)


def half_hidden(column: int, seed: int) -> np.ndarray:
    values = public_tables.simulated(seed).truth[column].to_numpy()
    return values[np.random.default_rng(seed).random(len(values)) < 0.5]


def bands(repeats: int) -> None:
    print("Readings whose true CDF lies in the 99% band, with half the column hidden")
    for name, (column, cdf, published) in BANDS.items():
        shares = []
        for readings in (half_hidden(column, repeat) for repeat in range(repeats)):
            band = cdf_band(readings, 0.99)
            inside = (band.lower <= cdf(band.value)) & (cdf(band.value) <= band.upper)
            shares.append(inside[np.searchsorted(band.value, readings)].mean())
        print(f"{name:18} ours {np.mean(shares):.1%} ± {stats.sem(shares):.1%}  paper {published:.1%}")


def plot(path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((10, 3), layout="constrained")
    for axes, (name, (column, cdf, _)) in zip(figure.subplots(1, 3, sharey=True), BANDS.items(), strict=True):
        band = cdf_band(half_hidden(column, 0), 0.99)
        axes.fill_between(band.value, band.lower, band.upper, step="post", alpha=0.35, lw=0, label="99% band")
        axes.step(band.value, band.mean, where="post", lw=1, label="Posterior mean")
        axes.step(band.value, cdf(band.value), "k--", where="post", lw=1, label="True CDF")
        axes.set(title=name, xlabel="x")
    figure.axes[0].set_ylabel("F(x)")
    figure.axes[-1].legend(frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--model", default="paper")
    parser.add_argument("--plot", help="where to draw the CDF bands")
    options = parser.parse_args()
    bands(10 * options.repeats)
    if options.plot:
        plot(options.plot)
    tables(options.repeats, options.model)
