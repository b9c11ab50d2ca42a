"""The normal distribution and its generators, 16 lanes at a time, in single precision.

A random number is a hash of a seed and a cell's position. So it does not depend on which lane or thread draws it.
"""

import math

import numpy as np

from bbgc_core.compiling import inlined, kernel
from bbgc_core.sampler.kernels.lanes import (
    LANES,
    Floats,
    Ints,
    floats,
    get,
    lane_numbers,
    put,
    reinterpret,
    sqrt,
    truncate,
    where,
)

_LOG_2 = 0.6931471805599453
_BITS_OF_SQRT_HALF = 0x3F3504F3


@inlined
def at_least(x: Floats, bound: Floats) -> Floats:
    """NaN becomes the bound."""
    return where(x > bound, x, bound)


@inlined
def at_most(x: Floats, bound: Floats) -> Floats:
    return where(x < bound, x, bound)


@inlined
def log(x: Floats) -> Floats:
    """For x = m 2^e with m near 1: e log 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = reinterpret(x) + ((127 << 23) - _BITS_OF_SQRT_HALF)
    m = reinterpret((bits & 0x7FFFFF) + _BITS_OF_SQRT_HALF)
    t = (m - 1) / (m + 1)
    s = t * t
    return floats((bits >> 23) - 127) * _LOG_2 + t * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9)))))


@inlined
def exp(x: Floats) -> Floats:
    """For x <= 0. It stops falling at exp(-80), which keeps clear of slow subnormal numbers."""
    x = at_least(x, floats(-80))
    power = truncate(x * (1 / _LOG_2) + 127.5)
    r = x - floats(power - 127) * _LOG_2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return series * reinterpret(power << 23)


@inlined
def cdf(x: Floats) -> Floats:
    """Keeps its relative accuracy far into the lower tail. The fit to erfc is from Press et al., Numerical Recipes."""
    z = at_least(x, 0 - x) * 0.7071067811865476
    t = 1 / (1 + 0.5 * z)
    fit = 0.27886807 + t * (-1.13520398 + t * (1.48851587 + t * (-0.82215223 + t * 0.17087277)))
    fit = -1.26551223 + t * (1.00002368 + t * (0.37409196 + t * (0.09678418 + t * (-0.18628806 + t * fit))))
    tail = 0.5 * t * exp(fit - z * z)
    return where(x < 0, tail, 1 - tail)


@inlined
def quantile(p: Floats) -> Floats:
    """The coefficients are Wichura's (1988), algorithm AS 241, for seven digits."""
    q = p - 0.5
    c = 0.180625 - q * q
    above = q * (3.3871327179 + c * (50.434271938 + c * (159.29113202 + c * 59.109374720)))
    below = 1 + c * (17.895169469 + c * (78.757757664 + c * 67.187563600))
    r = sqrt(0 - log(at_least(at_most(p, 1 - p), floats(1e-37))))
    a = r - 1.6
    b = r - 5
    near = 1.4234372777 + a * (2.7568153900 + a * (1.3067284816 + a * 0.17023821103))
    far = 6.6579051150 + b * (3.0812263860 + b * (0.42868294337 + b * 0.017337203997))
    tail_above = where(r < 5, near, far)
    tail_below = 1 + where(r < 5, a * (0.73700164250 + a * 0.12021132975), b * (0.24197894225 + b * 0.012258202635))
    return where(c > 0, above, where(q < 0, 0 - tail_above, tail_above)) / where(c > 0, below, tail_below)


@inlined
def _mix(x: Ints) -> Ints:
    x = (x ^ (x >> 16)) * 0x7FEB352D
    x = (x ^ (x >> 15)) * 0x846CA68B
    return x ^ (x >> 16)


@inlined
def uniform(position: Ints, seed: int) -> Floats:
    """Strictly between 0 and 1."""
    return (floats(_mix(_mix(position) + seed) >> 9) + 0.5) * 2.0**-23


@inlined
def truncated(mean: Floats, sd: Floats, lower: Floats, upper: Floats, chance: Floats) -> Floats:
    """Inverts the CDF, on the side of the mean where it is accurate. Beyond 12 sd the draw is the nearer bound."""
    sd = where(lower + upper > 2 * mean, 0 - sd, sd)
    one = (lower - mean) / sd
    other = (upper - mean) / sd
    start = cdf(at_most(one, other))
    end = cdf(at_least(one, other))
    z = quantile(at_most(start + chance * (end - start), floats(1 - 2.0**-24)))
    return at_most(at_least(mean + sd * z, lower), upper)


@kernel
def _fill_normal(out: np.ndarray, seed: int) -> None:
    for slot in range(out.size // LANES):
        put(out, slot, quantile(uniform(lane_numbers() + slot * LANES, seed)))


@kernel
def _fill_truncated(table: np.ndarray, seed: int) -> None:
    """table (4, multiple of 16): mean, sd, lower, upper. The draws replace the means."""
    slots = table.shape[1] // LANES
    for slot in range(slots):
        chance = uniform(lane_numbers() + slot * LANES, seed)
        mean = get(table, slot)
        sd = get(table, slots + slot)
        put(table, slot, truncated(mean, sd, get(table, 2 * slots + slot), get(table, 3 * slots + slot), chance))


def next_seed(rng: np.random.Generator) -> int:
    """A seed for one call of a kernel."""
    return int(rng.random() * 2**32)


def standard_normal(rng: np.random.Generator, *shape: int) -> np.ndarray:
    """Independent draws, in single precision."""
    size = math.prod(shape)
    out = np.empty(size + -size % LANES, np.float32)
    _fill_normal(out, next_seed(rng))
    return out[:size].reshape(shape)


def truncated_normal(
    rng: np.random.Generator, mean: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> np.ndarray:
    """One draw for each element of four vectors."""
    table = np.ones((4, len(mean) + -len(mean) % LANES), np.float32)
    table[:, : len(mean)] = mean, sd, lower, upper
    _fill_truncated(table, next_seed(rng))
    return table[0, : len(mean)]
