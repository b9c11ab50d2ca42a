"""Reads any supported file. Its first bytes choose the reader, since an `.xls` is often text and a `.dat` anything."""

from collections.abc import Collection
from pathlib import Path

from fabdata.config.sources import Dialect
from fabdata.readers.columnar import BusyFileError, read_duckdb, read_parquet
from fabdata.readers.table import Table
from fabdata.readers.text import read_text
from fabdata.readers.workbook import read_workbook

_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(path: Path, dialect: Dialect | None = None, expected: Collection[str] = ()) -> Table:
    """`expected` are column names that the file should have. They help to find its encoding, sheet and header."""
    dialect = dialect or Dialect()
    try:
        with path.open("rb") as file:
            start = file.read(16)
        if start.startswith(b"PAR1") and not start[4:5].decode("latin-1").isprintable():
            return read_parquet(path, dialect)
        if start[8:12] == b"DUCK" and b"\0" in start[12:]:
            return read_duckdb(path, dialect)
        if start.startswith(_WORKBOOK_MAGIC):
            return read_workbook(path, dialect, expected)
        return read_text(path, dialect, expected)
    except OSError as error:
        raise BusyFileError(f"it cannot be read: {error.strerror}. The next run tries again.") from None
