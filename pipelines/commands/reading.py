"""The options of the commands that read files without a config."""

from typing import Annotated

import typer

SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook, by name or number.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Settles how a file is read, with a key of a source in the config: date_order=dmy, decimal=, "
        "encoding=cp949, header=3, table=runs. May be given several times.",
    ),
]
