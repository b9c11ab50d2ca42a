"""Asks a fit how novel each unit is, and what each variable leans on."""

from dataclasses import replace

import numpy as np

from bbgc_core.evidence.drivers import Leaning, leaning_of_chain, leaning_of_regression
from bbgc_core.evidence.novelty import Novelty, novelty_of
from bbgc_core.marginals.kernels import VALUE_GRID
from bbgc_core.models.chains import scale_of
from bbgc_core.models.fit import Fit
from bbgc_core.models.training import TrainingSet
from bbgc_core.regression.design import Sensors
from bbgc_core.regression.structure import Regression
from bbgc_core.sampler.chain import Chain
from bbgc_core.sampler.structures.drift import Drift

_LEADING_SENSORS = 6  # Of each variable.


def find_novelty(training: TrainingSet, regression: Regression | None) -> Novelty:
    """A row with a sampled variable to estimate is compared with those that have it, and any other with the window."""
    problem = training.problem
    n = len(problem.values)
    found = [] if regression is None else _novelty_by_set(training, regression)
    covered = np.any([np.zeros(n, bool), *(rows for rows, _ in found)], axis=0)
    if found and not (problem.wanted.any(axis=1) & ~covered).any():
        of_others = found[0][1]
    elif len(problem.varying):
        window = np.ones(n, bool) if problem.asked is None or problem.asked.all() else ~problem.asked
        of_others = novelty_of(Sensors.of(training.values, problem.varying, window, training.lacking), window)
    else:
        of_others = Novelty.unknown(n)
    share = np.where(covered, np.nan, of_others.share)
    widening = np.where(covered, 1, of_others.widening)
    for rows, own in found:
        share[rows] = np.fmax(share, own.share)[rows]
        widening[rows] = np.maximum(widening, own.widening)[rows]
    return Novelty(share, widening)


def _novelty_by_set(training: TrainingSet, regression: Regression) -> list[tuple[np.ndarray, Novelty]]:
    """For each set of sampled variables that sensors inform: a mask of its wanted rows, and every row's novelty."""
    found = []
    for variables in regression.sets:
        if (sensors := variables[0].units.sensors) is not None:
            columns = [variable.column for variable in variables]
            leading = [regression.fits[column].parts[-1].leading_sensors(_LEADING_SENSORS) for column in columns]
            measured = ~np.isnan(training.values[:, columns]).all(axis=1)
            wanted = np.asarray(training.problem.wanted[:, columns].any(axis=1))
            found.append((wanted, novelty_of(sensors, measured, np.unique(leading))))
    return found


def find_leanings(fit: Fit) -> dict[int, Leaning]:
    """By estimated column, under the structure that leads there. Effects are in the variable's own units."""
    training = fit.training
    rows, columns = training.cells
    weights = dict(zip(fit.names, fit.predictive.weights, strict=True))
    components = dict(zip(fit.names, fit.predictive.components, strict=True))
    tables: dict[int, tuple[np.ndarray, dict]] = {}
    found = {}
    for column in np.unique(columns).tolist():
        cells = columns == column
        name, chain = max(_chains_with(fit, column), key=lambda own: weights[own[0]][column], default=("", None))
        of_chains = sum(weights[name][column] for name in fit.chains)
        if fit.regression is not None and column in fit.regression.fits and (chain is None or of_chains < 0.5):
            own = fit.regression.fits[column]
            leaning = leaning_of_regression(own.parts[-1], rows[cells])
            unit = _slope(own.curve) / own.reach * training.levels.spread[training.stratum[rows[cells]], column]
        elif chain is not None:
            if id(chain) not in tables:
                shifts = chain.structure.shifts() if isinstance(chain.structure, Drift) else {}
                scores = chain.completed() - sum(shifts.values())
                tables[id(chain)] = (scores - scores.mean(axis=0), shifts)
            scores, shifts = tables[id(chain)]
            place = int(np.searchsorted(chain.block.columns, column))
            leaning = leaning_of_chain(
                scores, chain.block.known.gaps, place, rows[cells], shifts, training.problem.context.labels
            )
            leaning = replace(leaning, columns=chain.block.columns[leaning.columns])
            unit = np.full(cells.sum(), _slope(components[name].curves[column]))
            if scale_of(training, name).standardised:
                unit *= training.levels.spread[training.stratum[rows[cells]], column]
        else:
            continue
        read = ~np.isnan(training.readings[np.ix_(rows[cells], leaning.columns)])
        found[column] = replace(leaning, effects=leaning.effects * read * unit[:, None])
    return found


def _chains_with(fit: Fit, column: int) -> list[tuple[str, Chain]]:
    blocks = ((name, chains[0]) for name, own in fit.chains.items() for chains in own)
    return [(name, chain) for name, chain in blocks if column in chain.block.columns]


def _slope(curve: np.ndarray) -> float:
    """Of values against scores, over the bulk."""
    low, high = np.interp([-1.5, 1.5], VALUE_GRID, curve)
    return float(high - low) / 3
