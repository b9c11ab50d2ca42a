"""Whether chains agree: rank-normalised split R-hat and bulk effective sample size.

After Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Draws are (chains, iterations, quantities), with at least
four iterations. A quantity that never varies has an R-hat of 1, and as many effective draws as it has draws.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri


@dataclass(frozen=True)
class Diagnostics:
    """R-hat and ESS are medians over up to 32 watched gaps, in the structure where they are worst."""

    chains: int = 0
    iterations: int = 0  # Kept in each chain, of the structure that needed the most.
    rhat: float = 1.0
    ess: float = float("nan")
    converged: bool = True
    message: str = "No gap needed sampling."
    weights: dict[str, float] = field(default_factory=dict)  # Of each structure, averaged over the estimated variables.


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    pooled = draws.reshape(-1, draws.shape[2]).T
    ordered = np.sort(pooled)
    # Tied draws share the mean of their ranks.
    twice = [own.searchsorted(x) + own.searchsorted(x, "right") + 1 for own, x in zip(ordered, pooled, strict=True)]
    return ndtri((np.transpose(twice) / 2 - 3 / 8) / (pooled.shape[1] + 1 / 4)).reshape(draws.shape)


def _variances(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within chains, and overall."""
    n = draws.shape[1]
    within = draws.var(axis=1, ddof=1).mean(axis=0)
    return within, within * (n - 1) / n + draws.mean(axis=1).var(axis=0, ddof=1)


def rhat(draws: np.ndarray) -> np.ndarray:
    """The worse of the R-hat of the draws and that of their distance from the median."""
    halves = _split(draws)
    worst = np.zeros(draws.shape[2])
    for quantity in (halves, np.abs(halves - np.median(halves, axis=(0, 1)))):
        within, overall = _variances(_normal_scores(quantity))
        worst = np.maximum(worst, np.sqrt(np.maximum(overall, 1e-20) / np.maximum(within, 1e-20)))
    return worst


def ess(draws: np.ndarray) -> np.ndarray:
    """Autocorrelations are summed in pairs, for as long as those stay positive, and made to fall (Geyer 1992)."""
    scores = _normal_scores(_split(draws))
    chains, n, _ = scores.shape
    within, overall = _variances(scores)
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * n, axis=1)
    covariances = np.fft.irfft(np.abs(spectrum) ** 2, axis=1)[:, :n].mean(axis=0) / n
    correlations = 1 - (within - covariances) / np.maximum(overall, 1e-20)
    correlations[0] = 1
    count = max((n - 1) // 2, 1)
    even = correlations[: 2 * count : 2]
    pairs = even + correlations[1 : 2 * count : 2]
    summed = np.logical_and.accumulate(pairs > 0)
    summed[-1] = False
    following = np.take_along_axis(even, summed.sum(axis=0)[None], axis=0)[0]
    time = 2 * (np.minimum.accumulate(pairs) * summed).sum(axis=0) - 1 + np.maximum(following, 0)
    return chains * n / np.where(overall > 1e-20, np.maximum(time, 1 / np.log10(chains * n)), 1)
