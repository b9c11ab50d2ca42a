"""Reads any supported file. Its first bytes choose the reader, since an `.xls` is often text and a `.dat` anything."""

import os
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from fabdata.config.sources import Dialect
from fabdata.errors import BusyFileError, RefusedFileError
from fabdata.names import fold
from fabdata.readers import limits
from fabdata.readers.archives import ZIP_MAGIC, is_archive, read_archive
from fabdata.readers.blocks import check_packed_size, first_bytes
from fabdata.readers.body import without_summaries
from fabdata.readers.columnar import read_duckdb, read_parquet
from fabdata.readers.decoding import TextReader, read_decoded
from fabdata.readers.encoding import marked_encoding
from fabdata.readers.grids import table_of_grid
from fabdata.readers.json_rows import is_json, read_json
from fabdata.readers.markup import is_page, is_xml_workbook, read_page, read_xml_workbook
from fabdata.readers.reshaping import filled_down, without_rows
from fabdata.readers.stdf import is_stdf, read_stdf
from fabdata.readers.table import TextTable
from fabdata.readers.text import read_text
from fabdata.readers.workbook import read_workbook
from fabdata.uncertainty_files import uncertainty_path

_OLD_WORKBOOK_MAGIC = b"\xd0\xcf\x11\xe0"
_START_BYTES = 2**16
_DOCUMENTS = ((is_json, read_json), (is_xml_workbook, read_xml_workbook), (is_page, read_page))
_NOT_READ = (
    (rb".{257}ustar(\x00|  \x00)", "a tar archive"),
    (rb"7z\xbc\xaf", "a 7z archive"),
    (rb"Rar!\x1a", "a RAR archive"),
    (rb"BZh[1-9]1AY&SY", "packed with bzip2"),
    (rb"\xfd7zXZ", "packed with xz"),
    (rb"\x28\xb5\x2f\xfd", "packed with Zstandard"),
    (rb"%PDF-", "a PDF"),
)
_EXPORT_COLUMNS = ("_imputed", "_partition")
_UNCERTAINTY_COLUMNS = frozenset({"variable", "value", "sd", "lower", "upper", "status", "as_read", "beats_mean"})


def read_table(path: Path, dialect: Dialect | None = None, expected: Collection[str] = ()) -> TextTable:
    """A file of measurements as named columns of text. Every command reads its input through here.

    Args:
        path: Text, JSON, HTML or STDF, gzipped or not; a workbook, Parquet or DuckDB; or a zip archive of them.
        dialect: What is known of how it is written. The rest is detected.
        expected: Names of columns that it should have. They help to find its encoding, sheet and header.

    Raises:
        RefusedFileError: It cannot be read without guessing, a parser failed on it, or it holds bbgc's own estimates.
            The message does not name the file. A `BusyFileError` says that another try may succeed.
    """
    dialect = dialect or Dialect()
    table = _read(path, dialect, expected)
    _check_holds_no_estimates(path, table)
    return filled_down(without_rows(table, dialect.skip_rows), dialect.fill_down)


@contextmanager
def refusing_on_failure() -> Iterator[None]:
    """Turns whatever the work on one file raises into a `RefusedFileError`, so that the other files go on."""
    try:
        yield
    except (RefusedFileError, KeyboardInterrupt, SystemExit):
        raise
    except OSError as error:
        raise BusyFileError(f"it cannot be read: {error.strerror or error}. The next run tries again.") from None
    except MemoryError:
        raise BusyFileError("it does not fit in the memory. Split it. The next run tries again.") from None
    except BaseException as error:
        # A parser written in Rust panics with a BaseException. Any other is a signal to stop, such as Dagster's.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        if str(error) == "Query interrupted":  # DuckDB's word for Ctrl-C.
            raise KeyboardInterrupt from None
        cause = str(error).partition("\n")[0]
        raise RefusedFileError(
            f"the reader failed on it ({type(error).__name__}: {cause}). Look for a damaged cell, such as a date "
            "that is far out of range, or save the table as CSV."
        ) from error


def document_reader(start: bytes) -> TextReader | None:
    """The reader for a text that starts with these bytes, if it is JSON, HTML or XML and not lines of fields."""
    text = start.decode(marked_encoding(start) or "latin-1", "ignore").removeprefix("\ufeff")
    return next((read for starts_so, read in _DOCUMENTS if starts_so(text)), None)


def _read(path: Path, dialect: Dialect, expected: Collection[str]) -> TextTable:
    with refusing_on_failure():
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(b"PAR1") and not start[4:5].decode("latin-1").isprintable():
            return _rows_of_units(read_parquet(path, dialect), dialect, expected)
        if start[8:12] == b"DUCK" and b"\0" in start[12:]:
            return _rows_of_units(read_duckdb(path, dialect), dialect, expected)
        if start.startswith(ZIP_MAGIC) and is_archive(path):
            return read_archive(path, dialect, expected, lambda member: read_table(member, dialect, expected))
        if start.startswith((*ZIP_MAGIC, _OLD_WORKBOOK_MAGIC)):
            return read_workbook(path, dialect, expected, is_zipped=start.startswith(ZIP_MAGIC))
        if is_stdf(path, start):
            return read_stdf(path)
        check_packed_size(path)
        start = first_bytes(path, _START_BYTES)
        for signature, kind in _NOT_READ:
            if re.match(signature, start, re.DOTALL):
                raise RefusedFileError(f"it is {kind}, which is not read. Save it as CSV, plain or in a zip or gzip.")
        read = document_reader(start) or read_text
        table = read_decoded(read, path, start[:4096], dialect, expected)
        return _rows_of_units(table, dialect, expected) if read is read_json else table


def _rows_of_units(table: TextTable, dialect: Dialect, expected: Collection[str]) -> TextTable:
    """A table from a format that names its own columns, with a row for each unit and no others."""
    if not dialect.transpose:
        return without_summaries(table, dialect, expected)
    limits.check_cells(len(table.names), len(table), limits.MAX_SHEET_CELLS)
    rows = zip(*(column.fill_null("").to_pylist() for column in table.cells.columns), strict=True)
    return table_of_grid([table.names, *map(list, rows)], dialect, expected, table.style, table.guesses, table.notes)


def _check_holds_no_estimates(path: Path, table: TextTable) -> None:
    marks = [name for name in table.names if fold(name) in _EXPORT_COLUMNS]
    beside = uncertainty_path(path)
    if marks:
        sign = f'its column "{marks[0]}" shows that it is an export of bbgc'
    elif _is_uncertainty(table):
        sign = "its columns show that it is an uncertainty file of bbgc"
    elif os.path.isfile(beside) and _is_uncertainty_file(beside):  # noqa: PTH113  (Path raises on a long name)
        sign = f"{beside.name} beside it shows that bbgc wrote it"
    else:
        return
    raise RefusedFileError(
        f"{sign}, and estimates must not pass for readings. Use the original measurements, and keep the completed "
        "table and its uncertainty file, both, away from the incoming files."
    )


def _is_uncertainty(table: TextTable) -> bool:
    return set(map(fold, table.names)) >= _UNCERTAINTY_COLUMNS


def _is_uncertainty_file(path: Path) -> bool:
    """A plant may keep uncertainties of its own under such a name. One that cannot be read is taken for ours."""
    try:
        return _is_uncertainty(_read(path, Dialect(), _UNCERTAINTY_COLUMNS))
    except RefusedFileError:
        return True
