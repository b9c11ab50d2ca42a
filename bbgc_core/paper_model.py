"""model="paper": one Gaussian copula over Bayesian-bootstrap marginals."""

from dataclasses import replace
from functools import partial

import numpy as np

from bbgc_core.calibration import Calibration
from bbgc_core.chain import Chain
from bbgc_core.fitting import CHAINS, HIDING, Fit, Tested, censored_cells, trial_of
from bbgc_core.holdout import hide
from bbgc_core.members import Member, run_until_agreed
from bbgc_core.predictive import Predictive
from bbgc_core.problem import Problem
from bbgc_core.structures.paper import Paper
from bbgc_core.threads import each
from bbgc_core.views import View

_WARM_ROUNDS = 3, 40
_KEPT_ROUNDS = 6


def warm_chains(view: View, count: int, threads: int, *purpose: int) -> Member:
    settings, columns = view.problem.settings, view.problem.varying
    if not len(columns):
        return []
    block = view.ranks.block(columns)

    def warm(number: int) -> Chain:
        chain = Chain(block, partial(Paper, strength=settings.strength), settings.generator(*purpose, number))
        chain.warm_up(*_WARM_ROUNDS)
        return chain

    return [each(warm, range(count), threads)]


def fit_paper(problem: Problem, threads: int, for_new_rows: bool = False) -> Fit:
    view, settings, p = View(problem, threads), problem.settings, problem.values.shape[1]
    needed = for_new_rows or problem.wanted[:, problem.varying].any()
    member = warm_chains(view, settings.chains, threads, CHAINS, 0) if needed else []
    diagnostics = replace(run_until_agreed([member], _KEPT_ROUNDS, settings, threads), weights={"paper": 1.0})
    whole = np.ones((1, p)), Calibration.none(p)

    def test(fold: int, hidden: np.ndarray) -> Tested:
        part = View(problem, threads, hidden)
        chains = warm_chains(part, settings.chains, threads, CHAINS, 1 + fold)
        run_until_agreed([chains], _KEPT_ROUNDS, settings, threads)
        return trial_of(part, [part.ranks.component(chains)]), *whole

    def tested() -> list[Tested]:
        folds = hide(problem, 2, settings.generator(HIDING))
        return [test(fold, hidden) for fold, hidden in enumerate(folds) if hidden.any()]

    predictive = Predictive(
        view.cells[1], problem.variables, [view.ranks.component(member)], *whole, censored_cells(problem)
    )
    return Fit(view, ["paper"], {"paper": member} if member else {}, predictive, diagnostics, tested)
