"""The largest files that are read. Each limit is far above real use, and stops a wrong file before it fills memory."""

from fabdata.errors import RefusedFileError

MAX_COLUMNS = 20_000
MAX_LINE_BYTES = 4 * 2**20
MAX_UNPACKED_BYTES = 4 * 2**30
MAX_PACKING_RATIO = 300  # Tables pack 3 to 30 times; only past PACKING_GRACE_BYTES is the ratio looked at.
PACKING_GRACE_BYTES = 256 * 2**20
MAX_SHEET_CELLS = 50_000_000
MAX_CELLS = 500_000_000
MAX_MEMBERS = 10_000
MAX_DOCUMENT_BYTES = 512 * 2**20  # Of JSON, HTML or XML, which is parsed whole.


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise RefusedFileError(f"it has {count:,} columns, and the limit is {MAX_COLUMNS:,}. Split it by step.")


def check_cells(rows: int, columns: int, limit: int = MAX_CELLS) -> None:
    check_columns(columns)
    if rows * columns > limit:
        raise RefusedFileError(
            f"it spans {rows:,} rows by {columns:,} columns, and the limit is {limit:,} cells. Split it."
        )


def check_unpacked(unpacked: int, packed: int) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise RefusedFileError(f"its unpacked size is over the limit of {MAX_UNPACKED_BYTES >> 30} GiB. Split it.")
    if unpacked > max(PACKING_GRACE_BYTES, MAX_PACKING_RATIO * packed):
        raise RefusedFileError(
            f"its unpacked size is over the limit of {MAX_PACKING_RATIO} times its {packed:,} bytes, which no table "
            "of readings reaches. If it is one, save it unpacked."
        )


def check_members(count: int) -> None:
    if count > MAX_MEMBERS:
        raise RefusedFileError(f"it holds {count:,} files, and the limit is {MAX_MEMBERS:,}. Split it.")


def check_document(size: int) -> None:
    if size > MAX_DOCUMENT_BYTES:
        raise RefusedFileError(
            f"it is over the limit of {MAX_DOCUMENT_BYTES >> 20} MiB for JSON, HTML or XML. Save it as CSV."
        )


def line_too_long(line: int) -> RefusedFileError:
    return RefusedFileError(
        f"line {line} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
        "Check that this is a table, and that no quote is left open."
    )
