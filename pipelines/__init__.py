"""Dagster definitions and the `bbgc` command."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipelines.definitions import plant_definitions

__all__ = ["plant_definitions"]


def __getattr__(name: str) -> Any:
    """Imports Dagster only on demand, since most commands never need it."""
    if name != "plant_definitions":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from pipelines.definitions import plant_definitions

    return plant_definitions
