"""The library's speed. Each part is a ratio to a baseline measured in the same run.

Run: python benchmarks/speed.py [rivals] [iteration] [threads] [rows] [columns] [secom]
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import plants
import public_tables
from scipy.stats import gmean
from threadpoolctl import threadpool_limits

from bbgc_core import impute


def seconds(work: Callable[[], object], runs: int = 2) -> float:
    """The best of some runs."""
    best = np.inf
    for _ in range(runs):
        start = time.perf_counter()
        work()
        best = min(best, time.perf_counter() - start)
    return best


def fit(values: np.ndarray, model: str, threads: int = 1, when: object = None) -> np.ndarray:
    """Means and intervals, as a user would ask for."""
    post = impute(values, when, model=model, n_jobs=threads)
    post.interval()
    return post.mean


def factor_table(n: int, p: int, rate: float) -> np.ndarray:
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n, 8)) @ rng.normal(size=(8, p)) + 2 * rng.normal(size=(n, p))
    values[rng.random((n, p)) < rate] = np.nan
    return values


def rivals() -> None:
    """Seconds on one thread, on the paper's tables."""
    from rivals import filled_by, gcimpute, iterative, knn, miceforest

    others, rows = (gcimpute, miceforest, iterative, knn), []
    print(f"{'':14}", *(f"{name:>10}" for name in ("paper", "auto", *(rival.__name__ for rival in others))))
    for load in (public_tables.simulated, public_tables.wine, public_tables.cancer):
        for rate in (0.1, 0.3, 0.5, 0.7):
            plant = load()
            values = plant.truth.mask(np.random.default_rng(0).random(plant.truth.shape) < rate).to_numpy()
            rows.append([seconds(partial(fit, values, model)) for model in ("paper", "auto")])
            rows[-1] += [seconds(partial(filled_by, r, values, plant), 1 if r is miceforest else 2) for r in others]
            print(f"{load.__name__:10} {rate:.0%}", *(f"{figure:10.3f}" for figure in rows[-1]), flush=True)
    print("geometric mean", *(f"{figure:10.3f}" for figure in gmean(rows)))
    print(f"{'over paper':14}", *(f"{figure:10.1f}" for figure in gmean(rows) / gmean(rows)[0]))


def iteration() -> None:
    """Where an iteration of the paper's model goes, beside what its random numbers and multiplications cost."""
    from bbgc_core.sampler.kernels.normal import standard_normal

    rng, square = np.random.default_rng(0), np.ones((512, 512), np.float32)
    per_product = seconds(lambda: square @ square, 20) / 512**3
    print(f"{'µs':16}      F      B      A  tally  total | our normals  NumPy's  products at BLAS speed")
    for n, p in ((569, 31), (1599, 12), (10_000, 50)):
        values = factor_table(n, p, 0.5)
        chain = impute(values, model="paper", n_jobs=1)._fit.chains["paper"][0][0]
        scores, structure, m = chain._scores, chain.structure, np.isnan(values).sum(axis=1)
        steps = [
            seconds(chain._draw_marginals, 50) / 4,
            *(
                seconds(lambda step=step: [step(k == 3) for k in range(4)], 50) / 4
                for step in (
                    lambda _, s=scores, of=structure: of.draw_parameters(s, rng),
                    partial(structure.draw_scores, scores, rng),
                )
            ),
        ]
        total, count = seconds(partial(chain.run_round, keep=True), 50) / 4, int(m.sum()) + p * p
        # The pull and the scatter; then each row's factorisation, solves, and variances on one iteration in four.
        products = 1.5 * n * p * p + np.sum(1.25 * m**3 / 6 + 1.5 * m**2)
        floors = seconds(partial(standard_normal, rng, count), 50), seconds(partial(rng.standard_normal, count), 50)
        figures = [f"{1e6 * figure:6.0f}" for figure in (*steps, total - sum(steps), total)]
        print(f"{n:6} × {p:2} at 50%", *figures, "|", *(f"{1e6 * f:9.0f}" for f in (*floors, products * per_product)))


def threads() -> None:
    """One thread over two, on 50,000 × 50 at 50% missing. The median of some runs."""
    values = factor_table(50_000, 50, 0.5)
    for model, turn_count in (("paper", 7), ("auto", 3)):
        # In turn, so that a slow spell of the machine does not fall on one side only.
        turns = [[seconds(partial(fit, values, model, count), 1) for count in (1, 2)] for _ in range(turn_count)]
        one, two = np.median(turns, axis=0)
        print(f"{model:6} {one:.2f} s, {two:.2f} s: {one / two:.2f} times")


def _measured(work: Callable[[], object]) -> tuple[float, float, object]:
    fit(factor_table(200, 130, 0.2), "auto", when=np.arange(200))  # Loads the kernels.
    start, result = time.perf_counter(), work()
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, result


def alone(work: Callable[[], object]) -> tuple[float, float, object]:
    """Seconds, peak GB and result, in a process of its own."""
    with multiprocessing.get_context("forkserver").Pool(1) as pool:
        return pool.apply(_measured, (work,))


def _fit_factors(n: int, p: int, rate: float, model: str) -> None:
    fit(factor_table(n, p, rate), model)


def _growth(model: str, rate: float, *shapes: tuple[int, int]) -> None:
    (small, _, _), (large, memory, _) = (alone(partial(_fit_factors, *shape, rate, model)) for shape in shapes)
    print(
        f"{model:6} {shapes[0]} {small:.2f} s, {shapes[1]} {large:.2f} s and {memory:.2f} GB: {large / small:.1f} times"
    )


def rows() -> None:
    """Ten times the rows, at 50% missing."""
    for model in ("paper", "auto"):
        _growth(model, 0.5, (10_000, 50), (100_000, 50))


def columns() -> None:
    """Ten times the columns, at 20% missing."""
    _growth("auto", 0.2, (1500, 200), (1500, 2000))


def secom() -> None:
    """All of SECOM as one step, with a tenth of its readings hidden. The rival takes twenty minutes."""
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    plant = public_tables.secom()
    truth = plant.truth.to_numpy()
    hidden = (np.random.default_rng(0).random(truth.shape) < 0.1) & ~np.isnan(truth)
    values = np.where(hidden, np.nan, truth)
    took, memory, filled = alone(partial(fit, values, "auto", 1, plant.time))
    print(
        f"auto: {took:.1f} s, {memory:.2f} GB, error {plants.error_over_mean(truth, filled, hidden, hidden):.3f}",
        flush=True,
    )
    imputer, start = IterativeImputer(random_state=0, tol=0), time.perf_counter()
    error = plants.error_over_mean(truth, imputer.fit_transform(values), hidden, hidden)
    each = (time.perf_counter() - start) / imputer.n_iter_
    print(f"IterativeImputer: {each:.1f} s a round, error {error:.3f} after {imputer.n_iter_}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rivals, iteration, threads, rows, columns, secom)}
    multiprocessing.get_context("forkserver").Pool(
        1
    ).terminate()  # Its server starts small, so peaks are the fit's own.
    for name in sys.argv[1:] or parts:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        with threadpool_limits(1):
            parts[name]()
