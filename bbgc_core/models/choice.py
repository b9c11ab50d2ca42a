"""Runs the model that a problem's settings name."""

from bbgc_core.inputs.problem import Problem
from bbgc_core.models.auto import fit_auto
from bbgc_core.models.fit import Fit
from bbgc_core.models.paper import fit_paper
from bbgc_core.threads import one_blas_thread


def fit_model(problem: Problem, threads: int, for_new_rows: bool = False) -> Fit:
    """The same problem gives the same fit, on any number of threads.

    With `for_new_rows`, the fit also keeps draws of the parameters of columns that have no gap.
    """
    fit = fit_paper if problem.settings.model == "paper" else fit_auto
    with one_blas_thread():
        return fit(problem, threads, for_new_rows)
