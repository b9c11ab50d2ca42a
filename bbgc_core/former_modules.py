"""Keeps pickles of earlier releases loading. A pickle names the module that each of its classes was in."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

# The modules that a released `BBGCImputer` or `Posterior` names, and where their classes are now.
_MOVED = {
    "bands": "marginals.bands",
    "calibration": "sampler.predictive",
    "context": "inputs.context",
    "correlation": "results.correlation",
    "diagnostics": "sampler.diagnostics",
    "new_rows": "results.new_rows",
    "pooling": "results.pooling",
    "posterior": "results.posterior",
    "predictive": "sampler.predictive",
    "problem": "inputs.problem",
    "structures": "sampler.structures",
    "structures.low_rank": "sampler.structures.low_rank",
    "structures.mixture": "sampler.structures.mixture",
    "structures.paper": "sampler.structures.paper",
    "tables": "inputs.tables",
    "variables": "inputs.variables",
}
RENAMED_CLASSES = {"Estimates": "SavedPosterior", "Filler": "RowFiller", "Table": "GivenTable"}


class _FormerModule(ModuleType):
    """Imports the present module only when one of its classes is asked for."""

    def __getattr__(self, name: str) -> Any:
        if not name[0].isupper():
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        package, _, former = self.__name__.partition(".")
        return getattr(import_module(f"{package}.{_MOVED[former]}"), RENAMED_CLASSES.get(name, name))


def register_former_modules() -> None:
    """Lets each former module be imported by its name."""
    for former in _MOVED:
        name = f"{__package__}.{former}"
        sys.modules.setdefault(name, _FormerModule(name))
