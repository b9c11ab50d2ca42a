"""Each stratum's level and spread in each variable, so that all strata can share what is learned about the physics.

A stratum with few readings is shrunk towards the others: its level to their mean, and its spread to their trend, on
which spread may be constant or grow with the level.
"""

from dataclasses import dataclass

import numpy as np

from bbgc_core.inputs.kernels import sum_jumps, summarise_strata

_LEVELS_DIFFER = 0.6  # The sd of the strata's levels, in sd within a stratum.
_SPREADS_DIFFER = 2.0  # The ratio of the largest to the smallest.
# The priors on the power of the level that spread follows, and on the sd of log spread about that trend.
_POWERS = {0.0: 0.45, 0.5: 0.1, 1.0: 0.45}
_SCATTERS = {0.0: 0.4, 0.1: 0.15, 0.2: 0.15, 0.4: 0.1, 0.8: 0.1, 1.6: 0.1}
_JUMPS_LEFT = 0.7
_READINGS_TO_SHOW_A_SPREAD = 30
_ROWS_TO_LACK_A_SENSOR = 20
_STRATA_TO_LEARN_FROM = 5


@dataclass(frozen=True)
class StratumLevels:
    """Arrays by stratum and variable, (strata, p). A reading is `level + spread × its standardised value`."""

    standardised: np.ndarray  # (p,): false where strata are alike, and in ordinal variables
    level: np.ndarray  # 0 in those
    spread: np.ndarray  # 1 in those
    doubt: np.ndarray  # The sd of the true level about the estimated one, in the variable's units.
    unread: np.ndarray  # Where a stratum has no reading, and the others' say little of it.

    @classmethod
    def fit(cls, values: np.ndarray, of_row: np.ndarray, order: np.ndarray, ordinal: np.ndarray) -> "StratumLevels":
        """From readings (n, p) without gross errors, each row's stratum, and the rows in order of time."""
        if not of_row.any():
            zeros = np.zeros((1, values.shape[1]))
            return cls(zeros[0] > 0, zeros, zeros + 1, zeros, zeros > 0)
        # Numba would compile anew for another layout, or for an array that is read-only.
        values = np.require(values, float, ["C", "W"])
        of_row = np.array(of_row, np.int64)
        order = np.array(order, np.int64)
        summaries = np.zeros((5, of_row.max() + 1, values.shape[1]))
        summarise_strata(values, of_row, order, summaries)
        counts, means, squares, steps, _ = summaries
        read = counts > 0
        strata_read = read.sum(axis=0)
        spread = _shrunk_spreads(counts, means, squares, steps)
        centre = (means * read).sum(axis=0) / np.maximum(strata_read, 1)
        noise = spread**2 / np.maximum(counts, 1)
        scatter = (((means - centre) ** 2 * read).sum(axis=0)) / np.maximum(strata_read - 1, 1)
        within = (spread**2 * counts).sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        between = np.maximum(scatter - (noise * read).sum(axis=0) / np.maximum(strata_read, 1), scatter / 10)

        differ = between > _LEVELS_DIFFER**2 * within
        # Heavy tails and ties make spreads differ by chance. They show as steps that are small beside the sd.
        regular = (counts >= _READINGS_TO_SHOW_A_SPREAD) & (steps**2 * counts > 0.6 * squares)
        narrowest = np.where(regular, spread, np.inf).min(axis=0)
        unlike_spreads = np.where(regular, spread, 0).max(axis=0) > _SPREADS_DIFFER * narrowest
        jumps_left = _jumps_left(values, of_row, order, means)
        worth_it = (differ & (jumps_left < _JUMPS_LEFT)) | (unlike_spreads & ~differ)
        standardised = worth_it & (within > 0) & ~ordinal
        trust = read * between / np.maximum(between + noise, np.finfo(float).tiny)
        level = centre + trust * (means - centre)
        doubt = np.sqrt((1 - trust) * between) * standardised

        sizes = np.bincount(of_row)[:, None]
        usually_read = counts.sum(axis=0) > (sizes * read).sum(axis=0) / 2
        lacks_sensor = usually_read & (sizes >= _ROWS_TO_LACK_A_SENSOR)
        unread = ~read & (differ | (strata_read < 2) | lacks_sensor)
        if unread.any():
            doubt = np.where(unread, _doubt_with_no_reading(centre, between, within, strata_read), doubt)
            profiles = _profiles(level, read.all(axis=0) & differ)
            for j in np.flatnonzero(unread.any(axis=0) & (strata_read >= _STRATA_TO_LEARN_FROM)):
                level[~read[:, j], j] = _from_similar_strata(profiles, level[:, j], read[:, j])
        return cls(standardised, np.where(standardised, level, 0), np.where(standardised, spread, 1), doubt, unread)

    def standardise(self, values: np.ndarray, of_row: np.ndarray) -> np.ndarray:
        """Of `values` (…, n, p)."""
        return (values - self.level[of_row]) / self.spread[of_row] if self.standardised.any() else values


def _jumps_left(values: np.ndarray, of_row: np.ndarray, order: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """(p,): what is left of the jumps at the changes of stratum, once the levels are out.

    Products that run in campaigns also differ in whatever drifts, such as a raw material. There this is 1 or more.
    """
    jumps = np.zeros((2, values.shape[1]))
    sum_jumps(values, of_row, order, levels, jumps)
    return np.divide(jumps[0], jumps[1], out=np.ones(values.shape[1]), where=jumps[1] > 0)


def _shrunk_spreads(counts: np.ndarray, means: np.ndarray, squares: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """(strata, p), as sd. 0 in a variable that varies within no stratum.

    Strata are compared by their steps. Their sd would tell more of the lots and drift that each happened to meet.
    """
    freedom = np.maximum(counts - 1, 0)
    total_freedom = np.maximum(freedom.sum(axis=0), 1)
    pooled = (steps * freedom).sum(axis=0) / total_freedom
    known = freedom > 0
    logs = np.log(np.maximum(steps / np.where(pooled > 0, pooled, 1), 0.02)) + 0.5 / np.maximum(freedom, 1)
    sampling_variance = 1.3 / np.maximum(freedom, 1)
    positive = ((means > 0) | (counts == 0)).all(axis=0)
    log_levels = np.log(np.where(positive & (counts > 0), means, 1))
    mean_log_level = log_levels.sum(axis=0) / np.maximum(np.count_nonzero(counts, axis=0), 1)
    log_levels = np.where(counts > 0, log_levels - mean_log_level, 0).clip(-10, 10)

    estimates = []
    log_chances = []
    for power, chance_of_power in _POWERS.items():
        about_trend = logs - power * log_levels
        for scatter, chance_of_scatter in _SCATTERS.items():
            variance = sampling_variance + scatter**2
            precision = known / variance
            total = np.maximum(precision.sum(axis=0), 1e-9)
            intercept = (precision * about_trend).sum(axis=0) / total
            residuals = about_trend - intercept
            misfit = (precision * residuals**2 + known * np.log(variance)).sum(axis=0) + np.log(total)
            log_chances.append(np.log(chance_of_power * chance_of_scatter) - misfit / 2)
            estimates.append(intercept + power * log_levels + scatter**2 * precision * residuals)
    chances = np.exp(log_chances - np.max(log_chances, axis=0))
    relative = np.exp(np.einsum("hp,hsp->sp", chances / chances.sum(axis=0), estimates))
    return relative * np.sqrt((squares / relative**2).sum(axis=0) / total_freedom)


def _doubt_with_no_reading(centre: np.ndarray, between: np.ndarray, within: np.ndarray, read: np.ndarray) -> np.ndarray:
    """(p,): as far as the `read` strata are apart, and further where they are too few to show that."""
    from_several = np.sqrt(between * (1 + 1 / np.maximum(read, 1))) * (1 + 1.5 / np.maximum(read - 1, 1))
    # One stratum says nothing of how far apart they are. The other variables may, and so does the level itself.
    comparable = (read > 1) & (within > 0)
    typical = np.median(between[comparable] / within[comparable]) if comparable.any() else 0
    from_one = np.maximum(np.sqrt(2 * max(typical, 1) * within), np.abs(centre) / 2)
    return np.where(read > 1, from_several, from_one)


def _profiles(level: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """(strata, columns): each stratum's levels in the variables that all have, with a mean square length of 1."""
    centred = level[:, columns] - level[:, columns].mean(axis=0)
    return centred / centred.std(axis=0) / np.sqrt(max(columns.sum(), 1))


def _from_similar_strata(profiles: np.ndarray, level: np.ndarray, read: np.ndarray) -> np.ndarray:
    """The levels of the strata that are not `read`: a ridge on their profiles, as far as the others bear it out."""
    centre = level[read].mean()
    known = level[read] - centre
    products = profiles @ profiles[read].T + 1
    guesses = []
    errors = []
    for ridge in (0.03, 0.1, 0.3, 1, 3, 100):
        inverse = np.linalg.inv(products[read] + ridge * np.eye(len(known)))
        errors.append(np.mean((inverse @ known / inverse.diagonal()) ** 2))
        guesses.append(products[~read] @ inverse @ known)
    chances = (max(min(errors), 1e-300) / np.maximum(errors, 1e-300)) ** (len(known) / 2)
    return (centre + chances @ guesses / chances.sum()).clip(level[read].min(), level[read].max())
