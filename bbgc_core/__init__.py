"""Bayesian-bootstrap Gaussian copula imputation: arrays and frames in, a posterior out.

Names load on first use, since Numba and scikit-learn take seconds to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bbgc_core.former_modules import register_former_modules
from bbgc_core.version import MODEL_VERSION

if TYPE_CHECKING:
    from bbgc_core.api import impute
    from bbgc_core.imputer import BBGCImputer
    from bbgc_core.marginals.bands import CdfBand, cdf_band
    from bbgc_core.results.correlation import Correlation
    from bbgc_core.results.pooling import Pooled, pool
    from bbgc_core.results.posterior import Posterior
    from bbgc_core.sampler.diagnostics import Diagnostics

register_former_modules()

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
    "CdfBand": "marginals.bands",
    "Correlation": "results.correlation",
    "Diagnostics": "sampler.diagnostics",
    "Pooled": "results.pooling",
    "Posterior": "results.posterior",
    "cdf_band": "marginals.bands",
    "impute": "api",
    "pool": "results.pooling",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
