"""Beside each completed table that bbgc writes lies a file of its uncertainty, by which it can be known again."""

from pathlib import Path

WRITTEN_EXTENSIONS = (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".parquet", ".xlsx")


def written_extension(path: Path) -> str | None:
    """The one of `WRITTEN_EXTENSIONS` that the name ends in, in any letter case."""
    return next((extension for extension in WRITTEN_EXTENSIONS if path.name.lower().endswith(extension)), None)


def uncertainty_path(path: Path) -> Path:
    """`filled.uncertainty.csv.gz` for `filled.csv.gz`."""
    cut = len(path.name) - len(written_extension(path) or path.suffix)
    return path.with_name(f"{path.name[:cut]}.uncertainty{path.name[cut:]}")
