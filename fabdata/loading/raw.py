"""`raw.<source>`: every accepted line, as text. A trace's lines are packed: see `packing`."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa

from fabdata.config.own_names import IN_RAW, set_apart
from fabdata.config.sources import FILE_COLUMN, LINE_COLUMN
from fabdata.errors import RefusedFileError
from fabdata.loading.packing import BLOCK_LINES, PACKED_COLUMN, SLICE_COLUMN, PackedTable, pack, unpack
from fabdata.names import fold
from fabdata.readers.retests import RetestedTable, without_earlier_tests
from fabdata.readers.table import TextTable, as_mask
from fabdata.sql import Connection, quote, table_columns
from fabdata.warehouse.catalog import StoredFile, among

_ID_COLUMN = "_file_id"
_RETESTED_COLUMN = "_retested"  # True of a test that a later one in its file replaces, and otherwise NULL.
_OWN_COLUMNS = f"{FILE_COLUMN} VARCHAR, {LINE_COLUMN} INTEGER, {_ID_COLUMN} INTEGER"


class RawTable:
    """Holds each column once, under its first spelling. A file's own `_file` is `_file_` here."""

    def __init__(self, con: Connection, source: str) -> None:
        self.name = f"raw.{quote(source)}"
        self._con = con
        con.execute(f"CREATE TABLE IF NOT EXISTS {self.name} ({_OWN_COLUMNS})")
        self._spelled = {fold(name): name for name in table_columns(con, "raw", source)}
        self._is_bare = self._spelled.keys() == {FILE_COLUMN, LINE_COLUMN, _ID_COLUMN}

    def rows_for(self, file: StoredFile, table: TextTable | PackedTable, packed: bool) -> pa.Table:
        """The rows to insert. Columns that the table lacks are added to it."""
        if packed or isinstance(table, PackedTable):
            self._add_columns({SLICE_COLUMN: "INTEGER", PACKED_COLUMN: "BLOB"})
            rows = (table if isinstance(table, PackedTable) else pack([table])).slices
        else:
            names = [set_apart(name, IN_RAW) for name in table.names]
            self._add_columns(dict.fromkeys(names, "VARCHAR"))
            rows = table.cells.rename_columns([self._spelled[fold(name)] for name in names])
            rows = rows.append_column(LINE_COLUMN, pa.array(table.lines))
            if isinstance(table, RetestedTable):
                rows = self._with_earlier_tests(rows, table)
        rows = rows.append_column(
            FILE_COLUMN, pa.DictionaryArray.from_arrays(np.zeros(len(rows), np.int8), [file.name])
        )
        return rows.append_column(_ID_COLUMN, pa.array(np.full(len(rows), file.id, np.int32)))

    def _with_earlier_tests(self, rows: pa.Table, table: RetestedTable) -> pa.Table:
        self._add_columns({_RETESTED_COLUMN: "BOOLEAN"})
        columns = [*table.earlier_cells.columns, table.earlier_lines, np.ones(len(table.earlier_lines), bool)]
        earlier = pa.table(columns, [*rows.column_names, _RETESTED_COLUMN])
        return pa.concat_tables([rows, earlier], promote_options="default").sort_by(LINE_COLUMN)

    def _add_columns(self, types: Mapping[str, str]) -> None:
        new = {fold(name): name for name in types if fold(name) not in self._spelled}
        declared = [f"{quote(name)} {types[name]}" for name in new.values()]
        if declared and self._is_bare:  # One statement: each ALTER costs as much as the table is wide.
            as_is = " USING COMPRESSION uncompressed" if PACKED_COLUMN in new else ""  # The last is packed already.
            self._con.execute(f"CREATE OR REPLACE TABLE {self.name} ({', '.join(declared)}{as_is}, {_OWN_COLUMNS})")
        else:
            for column in declared:
                self._con.execute(f"ALTER TABLE {self.name} ADD COLUMN {column}")
        self._spelled |= new
        self._is_bare = False

    def read(self, file: StoredFile, names: Sequence[str], blocks: Collection[int] = ()) -> TextTable:
        """A stored file as it was read, with its columns under these names. Of a packed one, these blocks or all."""
        if slices := self._slices(file, blocks):
            return TextTable(*unpack(slices, names), file.style, shown=file.shown)
        in_raw = [set_apart(name, IN_RAW) for name in file.columns]
        columns = ", ".join(quote(self._spelled[fold(name)]) for name in (LINE_COLUMN, *in_raw))
        is_earlier = _RETESTED_COLUMN if _RETESTED_COLUMN in self._spelled else f"false AS {_RETESTED_COLUMN}"
        query = f"SELECT {columns}, {is_earlier} FROM {self.name} WHERE {_ID_COLUMN} = {file.id}"
        rows = self._con.sql(query).to_arrow_table()
        if (np.diff(rows[LINE_COLUMN].to_numpy()) < 0).any():
            rows = rows.sort_by(LINE_COLUMN)
        cells = rows.drop_columns([LINE_COLUMN, _RETESTED_COLUMN]).rename_columns(list(names))
        table = TextTable(cells, rows[LINE_COLUMN].to_numpy(), file.style, shown=file.shown)
        return without_earlier_tests(table, as_mask(rows[_RETESTED_COLUMN]))

    def read_packed(self, file: StoredFile, names: Sequence[str]) -> PackedTable:
        """As `read`, of all the rows, and without unpacking them."""
        if not (slices := self._slices(file)):
            return pack([self.read(file, names)])
        no_cells = pa.table({name: pa.array([], pa.string()) for name in names})
        return PackedTable(TextTable(no_cells, np.empty(0, np.int32), file.style), slices, file.rows)

    def _slices(self, file: StoredFile, blocks: Collection[int] = ()) -> pa.Table | None:
        """None, or no row, if the file was not stored as a trace."""
        if PACKED_COLUMN not in self._spelled:
            return None
        wanted = among(LINE_COLUMN, (block * BLOCK_LINES for block in blocks)) if blocks else "true"
        return self._con.sql(
            f"SELECT {LINE_COLUMN}, {SLICE_COLUMN}, {PACKED_COLUMN} FROM {self.name} "
            f"WHERE {_ID_COLUMN} = {file.id} AND {wanted} AND {SLICE_COLUMN} IS NOT NULL"
        ).to_arrow_table()

    def delete(self, file_ids: Iterable[int]) -> None:
        """Must follow the last `rows_for`: DuckDB cannot commit a table that was altered after a deletion."""
        self._con.execute(f"DELETE FROM {self.name} WHERE {among(_ID_COLUMN, file_ids)}")

    def drop(self) -> None:
        self._con.execute(f"DROP TABLE {self.name}")


def check_names(table: TextTable | PackedTable) -> None:
    """Raises `RefusedFileError` if two columns would have one name in `raw`."""
    folded = set(map(fold, table.names))
    for name in sorted(folded & IN_RAW):
        if (in_raw := set_apart(name, IN_RAW)) in folded:
            raise RefusedFileError(
                f'`raw` has a "{name}" of its own, and would call this file\'s "{in_raw}", but the file has that too. '
                "Rename one, in the file or with `names`."
            )
