from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from pipelines.commands.reading import SetOption, SheetOption


class _ModelKind(StrEnum):
    AUTO = "auto"
    PAPER = "paper"


def _columns(flag: str, about: str) -> typer.models.OptionInfo:
    return typer.Option(flag, metavar="COLUMN", help=f"{about} May be given several times.")


def impute(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table: text, a workbook, Parquet or DuckDB.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="A .csv, .tsv, .parquet or .xlsx.")],
    time: Annotated[list[str] | None, _columns("--time", "The time, or the order of the rows. Default: found.")] = None,
    no_time: Annotated[bool, typer.Option("--no-time", help="Use no time.")] = False,
    groups: Annotated[list[str] | None, _columns("--groups", "A label that shifts the values. Default: found.")] = None,
    no_groups: Annotated[bool, typer.Option("--no-groups", help="Use no groups.")] = False,
    keep: Annotated[list[str] | None, _columns("--keep", "Pass this column through, though it is numeric.")] = None,
    fill: Annotated[list[str] | None, _columns("--fill", "Fill this column, though it looks like a label.")] = None,
    mark: Annotated[bool, typer.Option("--mark", help="Add a column, _imputed, of each row's estimates.")] = False,
    sheet: SheetOption = None,
    settings: SetOption = None,
    model: Annotated[_ModelKind, typer.Option(help="paper treats the rows as independent.")] = _ModelKind.AUTO,
    interval: Annotated[
        float, typer.Option(metavar="P", min=0.01, max=0.999, help="What lower to upper covers.")
    ] = 0.9,
    min_readings: Annotated[int, typer.Option(metavar="N", min=1, help="A column with fewer is not filled.")] = 5,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The same seed gives the same result.")] = 0,
) -> None:
    """Fill the gaps in one table, with no config and no warehouse."""
    from fabdata.config import Model
    from fabdata.errors import ConfigError
    from fabdata.guessing.columns import reading_of
    from fabdata.guessing.one_table import ColumnChoices, OneTable
    from fabdata.writers import check_output, uncertainty_path, write_outputs
    from pipelines.one_table import fit_table, summary

    if (time and no_time) or (groups and no_groups):
        raise ConfigError("Give --time or --no-time, and --groups or --no-groups, not both.")
    check_output(output, inputs=[file] if file.exists() else [])
    choices = ColumnChoices(
        time=[] if no_time else time, groups=[] if no_groups else groups, keep=keep or [], fill=fill or []
    )
    table = OneTable(file, reading_of(settings, sheet), choices)
    print(*table.notes, sep="\n", flush=True)
    fitted = fit_table(table, Model(kind=model.value, interval=interval, min_readings=min_readings, seed=seed))
    estimates = fitted.estimates()
    completed, uncertainty = table.outputs(estimates, mark)
    write_outputs({output: completed, uncertainty_path(output): uncertainty}, table.punctuation)
    print(*summary(table, fitted, estimates), f"Wrote {output} and {uncertainty_path(output)}.", sep="\n")
