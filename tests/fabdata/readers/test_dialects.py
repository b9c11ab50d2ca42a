"""How files are cut into named columns."""

import gzip
import zipfile

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fabdata.config.sources import Notation
from fabdata.errors import RefusedFileError
from fabdata.readers import blocks, limits
from fabdata.readers.numbers import NumberReader
from tests.fabdata.readers.tables import CLEAN, save_workbook, texts


@pytest.mark.parametrize("expected", [(), ("lot",)])
@pytest.mark.parametrize(
    "text",
    [
        "lot,x,y\rL1,1,2\rL2,3,4",
        "sep=;\nlot;x;y\nL1;1;2\nL2;3;4\n",
        "lot|x|y|\nL1|1|2|\nL2|3|4|\n",
        "  lot   x  y\n-----------\n  L1    1  2\n  L2    3  4\n",
        '"lot", "x", "y"\n"L1", "1", "2"\n"L2", "3", "4"\n',
        "Daily report\nTool:,ETCH-A\n\nlot,x,y\n,nm,W\nL1,1,2\n,,\nL2,3,4\n\nTotal,4,6\nExported 2 rows\n",
        "lot,x,y\nLot number,Film thickness,RF power\n,nm,W\nL1,1,2\nL2,3,4\n",
        "# made by the tool\nlot,x,y\nL1,1,2\n# tool restarted here\nL2,3,4\n",
        "lot,x,y\nUSL,9,9\nL1,1,2\nlot,x,y\nL2,3,4\n\x1a",
    ],
)
def test_an_ordinary_file_reads_as_a_clean_one(read, text, expected):
    assert texts(read(text, expected)) == CLEAN


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Dicke µm", "cp1252"), ("épaisseur", "cp1252"), ("두께", "cp949"), ("膜厚", "shift_jis"), ("두께", "utf-16-be")],
)
def test_the_encoding_is_found(read, name, encoding):
    assert read(f"lot,{name}\nL1,1\n".encode(encoding)).names == ["lot", name]


def test_a_unit_with_no_readings_is_neither_a_units_row_nor_a_footer(read):
    assert texts(read("lot,x,y\nL1,,\nL2,1,2\nL3,Bad,Bad\n"))["lot"] == ["L1", "L2", "L3"]


def test_lines_are_counted_through_blanks_quoted_breaks_and_blocks(read, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 16)
    table = read('lot,note,x\r\nL1,a,1\r\n\r\nL2,"two\r\nlong lines, quoted",2\r\n' + "L3,b,3\r\n" * 9)
    assert table.lines.tolist() == [2, 4, *range(6, 15)]
    assert texts(table)["note"][1] == "two\nlong lines, quoted"


@pytest.mark.parametrize(
    ("content", "key", "settings", "names"),
    [
        ("lot,Temp,temp\nL1,1,2\n", "names", {"names": ("lot", "a", "b")}, ["lot", "a", "b"]),
        ("lot,x,y\nL1,1\nL2,3,4\nL3,5,6\n", "pad_short_rows", {"pad_short_rows": True}, ["lot", "x", "y"]),
        ("lot,x,y\nL1,1,2\nL2,3,4\n7,8,9,10\n", "footer", {"footer": 1}, ["lot", "x", "y"]),
        ("lot,толщина\nL1,1\n".encode("cp1251"), "encoding", {"encoding": "cp1251"}, ["lot", "толщина"]),
    ],
)
def test_a_refusal_names_the_key_that_settles_it(read, content, key, settings, names):
    with pytest.raises(RefusedFileError, match=key):
        read(content)
    assert read(**settings).names == names


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ('lot,x\nL1,"1\nL2,2\n', "line 2 opens a quote"),
        ('lot,n,x\nL1,"a,1\nL2,b,2\nL3,c",3\n', "line 2 opens a quote"),
        ("lot,x,y\nL1,1,2\nlot,y,x\nL2,3,4\n", "line 3.*second table"),
        # The test's id shows the header's time, and parallel workers must agree on ids.
        (gzip.compress(b"lot,x\n" + b"L1,1\n" * 999, mtime=0)[:-12], "cut short"),
        (b"PK\x03\x04 and no more", "workbook"),
        (b"PAR1\x15\x04", "cut short"),
        (bytes(range(256)) * 9, "not text"),
        ("lot," + ",".join(f"c{at}" for at in range(limits.MAX_COLUMNS)) + "\n", "limit is 20,000"),
        ("lot,x\nL1," + "9" * (2 * limits.MAX_LINE_BYTES) + "\n", "line 2 is longer"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_broken_or_oversized_file_is_refused(read, content, message):
    with pytest.raises(RefusedFileError, match=message):
        read(content)


def test_what_unpacks_too_far_is_refused(read, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "PACKING_GRACE_BYTES", 2**20)
    with pytest.raises(RefusedFileError, match="unpacked size"):
        read(gzip.compress(b"\n" * 2**23))
    with zipfile.ZipFile(tmp_path / "file", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 2**23)
    with pytest.raises(RefusedFileError, match="unpacked size"):
        read()


def test_the_sheet_is_found_unless_two_would_do(read, tmp_path):
    rows = [["lot", "x", "y"], ["L1", 1, 2], ["L2", 3, 4]]
    save_workbook(tmp_path / "file", Cover=[["Monthly report"]], Readings=rows)
    assert texts(read()) == CLEAN
    save_workbook(tmp_path / "file", March=rows[:2], April=rows)
    with pytest.raises(RefusedFileError, match='sheet = "March"'):
        read()
    assert texts(read(sheet="april")) == texts(read(sheet=2)) == CLEAN


def test_a_stray_cell_far_out_is_refused_before_the_sheet_is_laid_out(read, tmp_path):
    book = save_workbook(tmp_path / "file", Readings=[["lot", "x"], ["L1", 1]])
    book.active["XFD1000000"] = 1
    book.save(tmp_path / "file")
    with pytest.raises(RefusedFileError, match="limit"):
        read()


def test_parquet_and_duckdb_keep_every_bit(read, tmp_path):
    values = [0.1 + 0.2, 1.234, 5e-324, 1.7976931348623157e308]
    stored = pa.table({"lot": ["007", "7", "a", "b"], "x": values})
    pq.write_table(stored, tmp_path / "file")
    tables = [read()]
    (tmp_path / "file").unlink()
    with duckdb.connect(tmp_path / "file") as con:
        con.execute("CREATE TABLE runs AS FROM stored; CREATE TABLE tools AS SELECT 1")
    with pytest.raises(RefusedFileError, match="`table`"):
        read()
    for table in [*tables, read(table="Runs")]:
        assert texts(table)["lot"] == ["007", "7", "a", "b"]
        assert NumberReader(table, ["x"], Notation()).read("x").values.tolist() == values
