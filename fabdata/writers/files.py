"""Chooses the format by the file's name, and gives a file its name only once it is whole."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from fabdata.drafts import replacing
from fabdata.errors import ConfigError, UserError
from fabdata.uncertainty_files import WRITTEN_EXTENSIONS, uncertainty_path, written_extension
from fabdata.writers.output import Output
from fabdata.writers.text import Punctuation, write_text
from fabdata.writers.workbook import write_workbook


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Call it before any work is done, to learn whether the work could be saved at `path`.

    Raises:
        ConfigError: The extension is unknown, the folder is missing, or the file or its uncertainty is in `inputs`.
    """
    _extension(path)
    written = [each for each in (path, uncertainty_path(path)) if each.exists()]
    for read in inputs:
        if any(each.samefile(read) for each in written):
            raise ConfigError(f"--output: that would overwrite the readings in {read}. Choose another name.")
    if path.is_dir():
        raise ConfigError(f"--output: {path} is a folder. Name a file.")
    if not path.parent.is_dir():
        raise ConfigError(f"--output: there is no folder {path.parent}.")


def write_outputs(outputs: Mapping[Path, Output], punctuation: Punctuation | None = None) -> None:
    """Writes each table in the format that its path names, and replaces none of the files until all are written.

    Raises:
        UserError: A file cannot be written, or its table does not fit a sheet.
    """
    with ExitStack() as drafts:
        for path, output in reversed(list(outputs.items())):  # So the first, likeliest to be open, is replaced first.
            drafts.enter_context(_naming_failure(path))
            _write(output, drafts.enter_context(replacing(path)), _extension(path), punctuation or Punctuation())


@contextmanager
def _naming_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror or error}. If it is open somewhere, close it.") from None


def _write(output: Output, path: Path, extension: str, punctuation: Punctuation) -> None:
    with path.open("wb") as file:
        if extension == ".parquet":
            columns = {name: output.table[name] for name in output.table.column_names}
            columns |= {
                name: pc.coalesce(words, columns[name].cast(pa.string())) for name, words in output.words.items()
            }
            pq.write_table(pa.table(columns), file)
        elif extension == ".xlsx":
            write_workbook(output, file)
        else:
            if not extension.startswith(".csv"):
                punctuation = Punctuation("\t", punctuation.decimal)
            write_text(output, file, punctuation, packed=extension.endswith(".gz"))


def _extension(path: Path) -> str:
    extension = written_extension(path)
    if extension is None:
        raise ConfigError(f'--output: the name "{path.name}" must end in one of {", ".join(WRITTEN_EXTENSIONS)}.')
    return extension
