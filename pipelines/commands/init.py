import os
from pathlib import Path
from typing import Annotated

import typer

from pipelines.commands.options import ConfigOption
from pipelines.commands.reading import SetOption, SheetOption


def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Exports of one kind or of several.")],
    config: ConfigOption = None,
    sheet: SheetOption = None,
    settings: SetOption = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the config if there is one.")] = False,
) -> None:
    """Write a commented config from a look at the files."""
    from fabdata.config import parse_config
    from fabdata.errors import ConfigError, UserError
    from fabdata.guessing.columns import reading_of
    from fabdata.guessing.draft import draft_config

    target = Path(config or os.environ.get("BBGC_CONFIG") or "bbgc.toml").expanduser()
    if target.exists() and (not force or any(file.exists() and target.samefile(file) for file in files)):
        raise ConfigError(f"{target} exists. Name another with --config, or overwrite a config with --force.")
    draft = draft_config(files, reading_of(settings, sheet), target.parent)
    parse_config(draft.text, target)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_text(draft.text, encoding="utf-8")
    except OSError as error:
        raise UserError(f"Cannot write {target}: {error.strerror}.") from None
    print(f"Wrote {target}, with these guesses:", "", *draft.guesses, "", sep="\n")
    print(f"Correct what is wrong, then: bbgc run{f' --config {target}' if config else ''}")
