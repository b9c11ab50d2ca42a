"""Bayesian-bootstrap Gaussian copula imputation: arrays and frames in, a posterior out.

Names load on first use, since Numba and scikit-learn take seconds to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bbgc_core.api import impute
    from bbgc_core.bands import CdfBand, cdf_band
    from bbgc_core.correlation import Correlation
    from bbgc_core.diagnostics import Diagnostics
    from bbgc_core.imputer import BBGCImputer
    from bbgc_core.pooling import Pooled, pool
    from bbgc_core.posterior import Posterior

# Goes up whenever the same input and seed would give other estimates.
MODEL_VERSION = 1

__all__ = [
    "MODEL_VERSION",
    "BBGCImputer",
    "CdfBand",
    "Correlation",
    "Diagnostics",
    "Pooled",
    "Posterior",
    "cdf_band",
    "impute",
    "pool",
]

_HOMES = {
    "BBGCImputer": "imputer",
    "CdfBand": "bands",
    "Correlation": "correlation",
    "Diagnostics": "diagnostics",
    "Pooled": "pooling",
    "Posterior": "posterior",
    "cdf_band": "bands",
    "impute": "api",
    "pool": "pooling",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
