"""Saves a backtest, as rows or as a page."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from fabdata.config import Config
from fabdata.drafts import replacing
from fabdata.errors import ConfigError, UserError
from fabdata.loading import matching_files
from fabdata.uncertainty_files import WRITTEN_EXTENSIONS, written_extension
from fabdata.writers import Output, check_output, write_outputs
from fabfit.backtest.page import render_page
from fabfit.backtest.run import Backtest, StepScores

_ROWS = pa.schema(
    {
        "step": pa.string(),
        "variable": pa.string(),
        "keep_one_in": pa.int64(),
        "readings": pa.int64(),
        "rmse": pa.float64(),
        "error_vs_simple": pa.float64(),
        "coverage": pa.float64(),
        "error_vs_simple_lower": pa.float64(),
        "error_vs_simple_upper": pa.float64(),
        "share_measured": pa.float64(),
        "nights": pa.int64(),
        "not_estimated": pa.int64(),
        "out_of_spec": pa.int64(),
        "caught": pa.int64(),
        "caught_by_sampling": pa.int64(),
        "false_alarms": pa.int64(),
    }
)


def check_destination(config: Config, path: Path) -> None:
    """Call it before any work is done. Raises ConfigError if the backtest could not be saved at `path`."""
    if not _is_page(path):
        if written_extension(path) is None:
            endings = ", ".join([*WRITTEN_EXTENSIONS, ".html"])
            raise ConfigError(f'--output: the name "{path.name}" must end in one of {endings}.')
        check_output(path, inputs=[file for source in config.sources for file in matching_files(config, source)])
    elif path.is_dir() or not path.parent.is_dir():
        raise ConfigError(f"--output: {path} is not a file in a folder that exists. Name one that is.")


def save_backtest(backtest: Backtest, steps: Sequence[StepScores], path: Path) -> None:
    """Writes the file whole or not at all, in the format that its name says. Raises UserError if it cannot."""
    if not _is_page(path):
        rows = pd.concat([step.by_variable for step in steps], ignore_index=True)
        table = pa.Table.from_pandas(rows, _ROWS, preserve_index=False)
        write_outputs({path: Output(table.replace_schema_metadata())})
        return
    page = render_page(backtest, steps)
    try:
        with replacing(path) as draft:
            draft.write_text(page, encoding="utf-8")
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Name another file with --output.") from None


def _is_page(path: Path) -> bool:
    return path.suffix.lower() in (".html", ".htm")
