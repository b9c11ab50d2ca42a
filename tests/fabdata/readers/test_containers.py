"""Zip archives, JSON, web pages and the older kinds of workbook."""

import datetime as dt
import gzip
import io
import tarfile
import zipfile

import pandas as pd
import pytest
import xlwt

from fabdata.config.sources import Notation, Source
from fabdata.errors import RefusedFileError
from fabdata.readers import limits
from fabdata.readers.files import read_table
from fabdata.readers.numbers import NumberReader
from tests.fabdata.readers.tables import CLEAN, ROWS, save_workbook, texts

FIRST = "lot,x,y\nL1,1,2\n"
SECOND = "Y;lot;x\n4;L2;3\n"
PAGE_ROWS = "<tr><th>lot<th>x<th>y<tr><td>L1<td>1<td>2"
LAST_ROW = "<tr><td>L2</td><td><b>3</b></td><td>&nbsp;4</td></tr>"
XML = (
    '<?xml version="1.0"?>\n<Workbook xmlns="urn:schemas-microsoft-com:office:spreadsheet" '
    'xmlns:ss="urn:schemas-microsoft-com:office:spreadsheet">'
    '<Worksheet ss:Name="a"><Table>{}</Table></Worksheet></Workbook>'
)


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def xml_row(cells):
    return "<Row>" + "".join(f'<Cell><Data ss:Type="String">{cell}</Data></Cell>' for cell in cells) + "</Row>"


def short(value):
    return ascii(value)[:24]


@pytest.mark.parametrize("expected", [(), ("lot",)])
@pytest.mark.parametrize(
    "content",
    [
        '{"lot": "L1", "x": 1, "y": 2}\r\n\r\n{"y": 4, "x": "3", "lot": "L2", "trace": [1, 2]}',
        '\ufeff[\n {"lot": "L1",\n "x": 1, "y": 2},\n {"lot": "L2", "x": 3, "y": 4}\n]',
        '{"count": 2, "rows": [{"lot": "L1", "x": 1, "y": 2}, {"lot": "L2", "x": 3, "y": 4}]}'.encode("utf-16"),
        '```json\n// Two lots\n{"lot": "L1", "x": 1, "y": 2}\n{"lot": "L2", "x": 3, "y": 4}\n```',
        '{"exported": "today"}\nlot,x,y\nL1,1,2\nL2,3,4\n',
        f"<TABLE><![if !vml]><![58>{PAGE_ROWS}{LAST_ROW}</TABLE>",
        f"<html><style>td {{}}</style><table><tr><td>Menu<td><table>{PAGE_ROWS}{LAST_ROW}</table></table></html>",
        f"<div><table>{PAGE_ROWS}</table><p>Page 2<table><tr><th>lot<th>x<th>y{LAST_ROW}</table>",
        f"<table><tr><td colspan=3>Report{PAGE_ROWS}{LAST_ROW}<tr><td>Total<td>4<td>6</table>".encode("utf-16"),
        "MIME-Version: 1.0\nContent-Type: multipart/related; boundary=b\n\n--b\nContent-Type: text/html\n"
        f"Content-Transfer-Encoding: quoted-printable\n\n<table>{PAGE_ROWS}=\n{LAST_ROW}</table>\n--b--\n",
        XML.format("".join(map(xml_row, ROWS))),
        zipped({"d10.csv": SECOND, "a/": "", "d9.csv": FIRST, "README.txt": "Hello", "__MACOSX/._d9.csv": "\0"}),
        zipped({"a.gz": gzip.compress(FIRST.encode(), mtime=0), "b.jsonl": '{"lot": "L2", "x": 3, "y": 4}'}),
    ],
    ids=short,
)
def test_each_container_gives_the_same_table(read, content, expected):
    table = read(content, expected)
    assert texts(table) == CLEAN
    assert table.lines[0] < table.lines[1]


def test_xls_and_ods_keep_numbers_times_and_text(read, tmp_path):
    rows = [["lot", "time", "x"], ["007", dt.datetime(2026, 2, 3, 6, 15), 1.125], ["7", dt.datetime(2026, 2, 4, 7), 2]]
    book = xlwt.Workbook()
    sheet = book.add_sheet("runs")
    for line, row in enumerate(rows):
        for at, cell in enumerate(row):
            sheet.write(line, at, cell, xlwt.easyxf(num_format_str="dd.mm.yy hh:mm" if at == 1 else "General"))
    book.save(tmp_path / "a.xls")
    pd.DataFrame(rows[1:], columns=rows[0]).to_excel(tmp_path / "a.ods", index=False)
    for name in ("a.xls", "a.ods"):
        assert texts(read((tmp_path / name).read_bytes())) == {
            "lot": ["007", "7"],
            "time": ["2026-02-03 06:15:00", "2026-02-04 07:00:00"],
            "x": ["1.125", "2"],
        }


def test_json_keeps_the_spelling_of_keys_and_flattens_objects(read):
    table = read('{"lot": 1234.10, "a": {"b": 1.500}, "ok": true}\n\n{"lot": "007", "a": {"b": NaN}, "new": null}')
    assert texts(table) == {"lot": ["1234.10", "007"], "a.b": ["1.500", "NaN"], "ok": ["TRUE", None], "new": [None] * 2}
    assert table.lines.tolist() == [1, 3]
    assert NumberReader(table, ["a.b"], Notation()).read("a.b").values[0] == 1.5


def test_merged_cells_shift_no_value(read):
    right = {"lot": ["L1", "L1", "L2"], "x": ["1", "2", None], "y": ["5", "5", "10^3"]}
    page = "<tr><td>lot<td>x<td>y<tr><td rowspan=2>L1<td>1<td rowspan='2'>5<tr><td>2<tr><td colspan=2>L2<td>10<sup>3"
    assert texts(read(f"<table>{page}</table>")) == right
    merged = xml_row(["L1", 1]).replace("<Cell>", '<Cell ss:MergeDown="1">', 1)
    placed = '<Row><Cell ss:Index="3"><Data ss:Type="Number">2</Data><Comment><Data>9</Data></Comment></Cell></Row>'
    assert texts(read(XML.format(xml_row(ROWS[0]) + merged + placed))) == {
        "lot": ["L1", "L1"],
        "x": ["1", None],
        "y": [None, "2"],
    }


def test_a_page_is_read_in_the_encoding_that_it_declares(read):
    page = "<meta charset=windows-1251><table><tr><td>lot<td>толщина<tr><td>L1<td>1</table>"
    assert read(page.encode("cp1251")).names == ["lot", "толщина"]


def test_a_member_is_chosen_by_pattern_and_may_be_a_key(read, tmp_path):
    save_workbook(tmp_path / "book", Runs=ROWS)
    content = zipped({"week/runs.xlsx": (tmp_path / "book").read_bytes(), "tools.csv": "tool,age\nA,1\n"})
    with pytest.raises(RefusedFileError, match=r"different tables.*`members`"):
        read(content)
    assert texts(read(members="runs.*")) == CLEAN
    assert texts(read(zipped({"w1": FIRST, "w2": FIRST}), ["_member"]))["_member"] == ["w1", "w2"]
    with pytest.raises(RefusedFileError, match="_member"):
        read_table(tmp_path / "file", Source(files="f", unit="_file"))


def test_a_name_in_an_archive_is_never_a_path(read, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "temporary"))
    assert texts(read(zipped({"../../a.csv": FIRST, f"{tmp_path}/b.csv": SECOND}))) == CLEAN
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["file", "temporary"]


def tarred():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return gzip.compress(content.getvalue(), mtime=0)


def ods(row):
    return zipped({"mimetype": "", "content.xml": f"<table:table>{row}</table:table>"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"lot": "L1"}\n{"lot": "L2", "x": 1', "line 2 is cut short"),
        ('{"lot": "L1"}\n{"lot": "L2", "x": 1, "x": 2}', 'line 2 has "x" twice'),
        ('{"lot": "L1"}\n[1, 2]', "line 2 is no JSON object"),
        ('{"a":' * 100_000, "nested too deeply"),
        (f"<html><table>{PAGE_ROWS}", "cut short"),
        ("<table><tr><td>" + '<a b="' * 30_000, "cut short"),
        ("<html><body>Please log in</body></html>", "no table"),
        (f"<table>{PAGE_ROWS}</table><table><tr><td>lot<td>z<tr><td>L1<td>5</table>", 'sheet = "1"'),
        ("<table><tr><td colspan=999999999>a</table>", "limit"),
        (XML.format('<Row ss:Index="999999999"/>'), "limit"),
        (XML.replace("\n", '<!DOCTYPE a [<!ENTITY b "c">]>'), "DOCTYPE"),
        (
            ods(
                '<table:table-row table:number-rows-repeated="1000000"><table:table-cell office:value="1" '
                'table:number-columns-repeated="1000"/></table:table-row>'
            ),
            "limit",
        ),
        (zipped({}), "empty archive"),
        (zipped({"a.csv": FIRST})[:-9], "cannot be opened"),
        (zipped({"a.csv": FIRST, "b.csv": FIRST + "L2,3,4,5\nL3,5,6\n"}), '"b.csv": line 3 has 4 fields'),
        (zipped({"a.zip": zipped({"a.csv": FIRST})}), "archive in an archive"),
        (zipped({"a.csv": "lot,x\nL1,1.500\n", "b.csv": "lot;x\nL2;1,5\n"}), "numbers in different ways"),
        (zipped({"a.csv": "lot,x,_imputed\nL1,1,\n"}), "export of bbgc"),
        (tarred(), "tar archive"),
    ],
    ids=short,
)
def test_a_broken_or_oversized_container_is_refused(read, content, message):
    with pytest.raises(RefusedFileError, match=message):
        read(content)


def test_the_limits_hold_for_an_archive_as_a_whole(read, monkeypatch):
    monkeypatch.setattr(limits, "PACKING_GRACE_BYTES", 2**20)
    part = FIRST.encode() + b" " * (2**19 - 99)
    for member in (part, gzip.compress(part)):
        assert len(read(zipped({"a": member}))) == 1
        with pytest.raises(RefusedFileError, match="unpacked size"):
            read(zipped(dict.fromkeys("abc", member)))
    monkeypatch.setattr(limits, "MAX_MEMBERS", 1)
    with pytest.raises(RefusedFileError, match="2 files"):
        read(zipped({"a": FIRST, "b": FIRST}))
    monkeypatch.setattr(limits, "MAX_DOCUMENT_BYTES", 10)
    with pytest.raises(RefusedFileError, match="limit"):
        read('{"lot": "L1", "x": 1}')
