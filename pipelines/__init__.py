"""Dagster definitions and the `bbgc` command."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipelines.definitions import plant_definitions

__all__ = ["plant_definitions"]


def __getattr__(name: str) -> Any:
    """Imports Dagster only on demand, since most commands never need it."""
    if name != "plant_definitions":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _check_assets_is_ours()
    from pipelines.definitions import plant_definitions

    return plant_definitions


def _check_assets_is_ours() -> None:
    """Dagster puts a project's folder first on the path, and many projects have an `assets` in it."""
    found = find_spec("assets")
    ours = Path(__file__).resolve().parents[1] / "assets"
    if found and found.origin and Path(found.origin).resolve().parent != ours:
        raise ImportError(
            f"{found.origin} hides bbgc's own package `assets`. Move it into a package of yours, so that it is "
            "imported as, say, `my_project.assets`. Or give bbgc a code location of its own, as docs/dagster.md shows."
        )
