"""The library's entry point."""

from collections.abc import Iterable, Mapping
from typing import Any

from bbgc_core.inputs import arguments
from bbgc_core.inputs.context import Context
from bbgc_core.inputs.problem import Settings
from bbgc_core.inputs.tables import GivenTable
from bbgc_core.results.posterior import Posterior
from bbgc_core.threads import thread_count


def impute(
    frame: Any,
    time: Any = None,
    groups: Any = None,
    model: str = "auto",
    random_state: Any = 0,
    n_jobs: int | None = None,
    *,
    strata: Iterable[Any] | None = None,
    lot: Any = None,
    kinds: Mapping[Any, str] | None = None,
    valid: Mapping[Any, tuple[float, float]] | None = None,
    censored: tuple[Any, Any] | None = None,
    columns: Iterable[Any] | None = None,
    rows: Any = None,
    level: float = Settings.level,
    prior_strength: float | None = None,
    chains: int = Settings.chains,
    max_iterations: int = Settings.max_iterations,
) -> Posterior:
    """The posterior distribution of a table's gaps.

    Args:
        frame: A pandas, polars or Arrow table, or an array, of numbers or ordered categories, with NaN or null at its
            gaps. It is not changed.
        time: One number or timestamp for each row, in any order, with ties.
        groups: Labels that may shift the values (lot, tool, recipe), one row of them for each row.
        model: "auto" weighs several structures on held-out readings. "paper" is one Gaussian copula, and ignores
            `time`, `groups` and `strata`.
        random_state: A seed, a NumPy generator, or None for a fresh seed.
        n_jobs: Threads. None uses every core. The result is the same.
        strata: The columns of `groups` whose labels each have their own level and spread, such as the product.
            None detects them, and an empty list means that there are none.
        lot: The column of `groups` that is the lot, which is then never taken for a stratum.
        kinds: "continuous" or "ordinal" by column name, where the detected kind is wrong.
        valid: The lowest and highest possible value, by column name.
        censored: Lower and upper bounds, each shaped like the table, for gaps known to lie beyond a limit.
        columns: The columns to estimate. The others only inform them, and keep their gaps.
        rows: The rows to estimate, as a mask or positions. The others only inform them.
        level: Of the intervals whose coverage `Posterior.validation` reports.
        prior_strength: Fixes s in the paper's prior, IW(p + 1 + s, sI). By default it is learned.
        chains: How many to run.
        max_iterations: The most that a chain keeps. It stops sooner once the chains agree.

    Raises:
        ValueError: An argument is wrong, or a cell is infinite or not a number. The message names it.
    """
    settings = arguments.settings_of(model, random_state, prior_strength, chains, max_iterations, level)
    threads = thread_count(n_jobs)
    table = GivenTable.of(frame)
    context = Context.of(time, groups, table.frame.index)
    problem, read = arguments.problem_of(
        table,
        context,
        settings,
        threads,
        kinds=kinds,
        valid=valid,
        censored=censored,
        columns=columns,
        rows=rows,
        strata=strata,
        lot=lot,
    )
    return Posterior._fitted(table, read, problem, threads)
