import os
from pathlib import Path
from typing import Annotated

import typer

from pipelines.commands.options import ConfigOption
from pipelines.commands.reading import SetOption, SheetOption


def init(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="Exports of one kind or of several, or folders. With --url-env, tables."
        ),
    ],
    config: ConfigOption = None,
    sheet: SheetOption = None,
    settings: SetOption = None,
    url_env: Annotated[
        str | None, typer.Option(metavar="NAME", help="The environment variable that holds a database's URL.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the config if there is one.")] = False,
) -> None:
    """Write a commented config from a look at the files, or at a database's tables."""
    from fabdata.config import parse_config
    from fabdata.errors import ConfigError, UserError
    from fabdata.guessing.columns import reading_of
    from fabdata.guessing.draft import draft_config, draft_for_database

    target = Path(config or os.environ.get("BBGC_CONFIG") or "bbgc.toml").expanduser()
    if target.exists() and (not force or any(file.exists() and target.samefile(file) for file in files)):
        raise ConfigError(f"{target} exists. Name another with --config, or overwrite a config with --force.")
    reading = reading_of(settings, sheet)
    if url_env is None:
        draft = draft_config(files, reading, target.parent)
    elif url_env.isidentifier():
        draft = draft_for_database(url_env, [str(table) for table in files], reading, target.parent)
    else:  # It is not repeated here: it may be the URL itself.
        raise ConfigError("--url-env takes the name of the variable that holds the URL, such as MES_URL.")
    parse_config(draft.text, target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(draft.text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"Cannot write {target}: {error.strerror}.") from None
    print(f"Wrote {target}, with these guesses:", "", *draft.guesses, "", sep="\n")
    print(f"Correct what is wrong, then: bbgc run{f' --config {target}' if config else ''}")
