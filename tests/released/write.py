"""Writes a small warehouse and two saved fits, for later versions to open. Run: python -m tests.released.write"""

import contextlib
import json
import tarfile
import tempfile
from pathlib import Path

from bbgc_core import BBGCImputer, impute
from fabdata.sql import quote
from fabdata.warehouse.connections import Warehouse
from fabdata.warehouse.format import FORMAT_VERSION
from tests.plant import Plant, metrology_rows, tool_rows

SPEC = "\n[steps.cd.variables.width]\nspec = [42, 48]\n"


def documented_tables(warehouse):
    """Each table and view that users may query, with its columns and their types."""
    with Warehouse(warehouse).read() as con:
        rows = con.execute(
            "SELECT table_schema || '.' || table_name, column_name, data_type FROM information_schema.columns "
            "WHERE table_catalog = 'warehouse' AND table_schema <> 'internal' ORDER BY 1, ordinal_position"
        ).fetchall()
    tables = {}
    for table, column, kind in rows:
        tables.setdefault(table, {})[column] = kind
    return tables


def contents(warehouse, tables):
    with Warehouse(warehouse).read() as con:
        as_text = {table: ", ".join(f"{quote(name)}::VARCHAR" for name in names) for table, names in tables.items()}
        return {
            table: con.sql(f"SELECT {text} FROM {table} ORDER BY ALL").fetchall() for table, text in as_text.items()
        }


def write(folder):
    plant = Plant(folder).configure(metrology=True, extra=SPEC)
    for number in range(3):
        plant.write(f"tools_{number}", tool_rows(number))
    # Metrology arrives in two deliveries, so that some estimates are replaced and go to history.
    for numbers in ([0], [1, 2]):
        for number in numbers:
            plant.write(f"metrology_{number}", metrology_rows(number))
        plant.run()
    tables = documented_tables(folder / "fab.duckdb")
    (folder / "tables.json").write_text(
        json.dumps({"columns": tables, "rows": contents(folder / "fab.duckdb", tables)})
    )

    table = tool_rows(0)[["power", "flow"]]
    post, imputer = impute(table), BBGCImputer().fit(table)
    post.save(folder / "posterior")
    imputer.save(folder / "imputer")
    post.interval()[1].to_parquet(folder / "upper.parquet")
    imputer.transform(table).to_parquet(folder / "filled.parquet")


def _ownerless(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


if __name__ == "__main__":
    target = Path(__file__).with_name(f"format-{FORMAT_VERSION}.tar.xz")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch), tarfile.open(target, "x:xz") as archive:
        write(Path(scratch))
        for path in sorted(Path().iterdir()):
            if path.name not in (".bbgc", "fab.snapshot"):
                archive.add(path, filter=_ownerless)
