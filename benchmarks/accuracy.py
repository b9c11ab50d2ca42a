"""The default model's accuracy and coverage. Error is each column's RMSE over that of its mean, averaged.

Run: python benchmarks/accuracy.py [structures] [real] [drift] [few]
The rivals take a quarter of an hour.
"""

import sys
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import plants
import public_tables
from plants import Plant, coverage, error_over_mean
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from bbgc_core import impute
from bbgc_core.models import auto as auto_model

Case = tuple[str, Plant, np.ndarray, np.ndarray]  # A name, a plant, its hidden cells, and those that are scored.


def case_of(name: str, plant: Plant, gaps: str, seed: int) -> Case:
    hidden = plants.hidden_cells(gaps, plant.truth.shape, seed) & plant.truth.notna().to_numpy()
    return f"{name}, {gaps}", plant, hidden, plants.scored_cells(gaps, hidden)


def ours(case: Case, model: str = "auto") -> tuple[float, float]:
    _, plant, hidden, scored = case
    post, truth = impute(plant.truth.mask(hidden), plant.time, plant.groups, model, n_jobs=1), plant.truth.to_numpy()
    continuous = scored & (plant.truth.nunique() > 20).to_numpy()
    return error_over_mean(truth, post.mean.to_numpy(), hidden, scored), coverage(truth, post.interval(), continuous)


def beside_rivals(cases: Iterator[Case]) -> None:
    from rivals import RIVALS, filled_by

    ratios, coverages = [], []
    for case in cases:
        name, plant, hidden, scored = case
        truth, values, errors = plant.truth.to_numpy(), plant.truth.mask(hidden).to_numpy(), {"mean": 1.0}
        for rival in RIVALS:
            try:
                errors[rival.__name__] = error_over_mean(truth, filled_by(rival, values, plant), hidden, scored)
            except Exception as failure:
                print(f"  {rival.__name__} failed: {failure!r:.80}")
        (error, covered), best = ours(case), min(errors, key=errors.__getitem__)
        ratios.append(error / errors[best])
        coverages.append(covered)
        print(
            f"{name:20} {error:.3f}  {best:13} {errors[best]:.3f}  ratio {ratios[-1]:.3f}  coverage {covered:.3f}",
            flush=True,
        )
    print(f"Ratio {gmean(ratios):.3f}, worst {max(ratios):.3f}. Coverage {min(coverages):.3f} to {max(coverages):.3f}.")


def _some_of_secom() -> Plant:
    plant = public_tables.secom()
    return Plant(plant.truth.loc[:, plant.truth.nunique() > 1].iloc[:, -45:], plant.time)


def real() -> None:
    """Public process tables, beside the best rival for each case."""
    tables = {"tablets": public_tables.tablets(), "water": public_tables.water(), "secom": _some_of_secom()}
    beside_rivals(case_of(*table, gaps, 11) for table in tables.items() for gaps in ("scattered", "outages", "sampled"))


def drift() -> None:
    """Simulated plants, beside the best rival for each case."""
    beside_rivals(
        case_of(kind, plants.plant(kind, seed), gaps, seed)
        for kind in ("fast", "slow", "wear")
        for seed, gaps in enumerate(plants.GAPS, 100)
    )


def alone(case: Case, structure: str) -> float:
    """The error with every other structure dropped after the first fold. NaN if this one is not tried on the table."""
    plan_chains = auto_model.plan_chains
    running: list[str] = []

    def plan(*arguments: Any) -> dict:
        planned = plan_chains(*arguments)
        running[:] = planned
        return planned

    def only(*_: object) -> list[int]:
        place = running.index(structure) if structure in running else 0
        running[:] = [running[place]]
        return [0, 1 + place]

    with mock.patch.multiple(auto_model, plan_chains=plan, worth_running=only):
        error, _ = ours(case)
    return error if running == [structure] else np.nan


def structures() -> None:
    """The error of the paper's model, of each structure weighted against the plain marginal only, and of them all."""
    names = ("ranks", "sparse", "mixture", "drift", "low_rank")
    wide = plants.plant("none", 11, n=150, p=300)
    tables = {"wine": public_tables.wine(), "cancer": public_tables.cancer(), "tablets": public_tables.tablets()}
    tables |= {"water": public_tables.water(), "slow drift": plants.plant("slow", 11), "150 × 300": wide}
    print(f"{'':22}", *(f"{name:>8}" for name in ("paper", *names, "auto")))
    for case in (case_of(*table, "scattered", 11) for table in tables.items()):
        errors = [ours(case, "paper")[0], *(alone(case, name) for name in names)]
        print(f"{case[0]:22}", *(f"{error:8.3f}" for error in (*errors, ours(case)[0])), flush=True)


def few() -> None:
    """Coverage of 90% intervals in five columns of 10 readings each, beside five full ones. 60 plants a line."""
    for kind in ("none", "slow"):
        shares = []
        for seed in range(60):
            plant = plants.plant(kind, seed, n=200, p=10)
            hidden = (np.random.default_rng(seed).random((200, 10)).argsort(axis=0) >= 10) & (np.arange(10) >= 5)
            interval = impute(plant.truth.mask(hidden), plant.time, plant.groups, n_jobs=1).interval()
            shares.append(
                [coverage(plant.truth.to_numpy(), interval, hidden & (np.arange(10) == j)) for j in range(5, 10)]
            )
        shapes = dict(
            zip(("normal", "skewed", "bounded", "heavy-tailed", "counted"), np.mean(shares, axis=0), strict=True)
        )
        print(
            f"drift {kind}: {np.mean(shares):.3f};",
            ", ".join(f"{shape} {share:.3f}" for shape, share in shapes.items()),
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (structures, real, drift, few)}
    for name in sys.argv[1:] or parts:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        with threadpool_limits(1):
            parts[name]()
