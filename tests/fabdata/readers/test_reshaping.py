"""`transpose` and `fill_down`."""

import pytest

from fabdata.errors import RefusedFileError
from tests.fabdata.readers.tables import CLEAN, ROWS, save_workbook, texts


@pytest.mark.parametrize("expected", [(), ("lot",)])
@pytest.mark.parametrize(
    "text",
    [
        "lot,L1,L2\nx,1,3\ny,2,4\n",
        "Report of line 2\n\nlot;L1;L2\nx;1;3\ny;2;4\n\nSigned: QA\n",
    ],
)
def test_units_across_the_page_become_rows(read, text, expected):
    assert texts(read(text, expected, transpose=True)) == CLEAN


def test_a_sheet_is_turned_too(read, tmp_path):
    save_workbook(tmp_path / "file", Parts=zip(*ROWS, strict=True))
    assert texts(read(transpose=True)) == CLEAN


def test_a_short_line_is_not_turned_into_gaps(read):
    with pytest.raises(RefusedFileError, match=r"line 2 .*pad_short_rows"):
        read("lot,L1,L2,L3\nx,1,3\ny,2,4,5\n", transpose=True)


def test_only_the_named_columns_are_filled_down(read):
    table = read("lot,wafer,x\nL1,1,5\n,2,\nL2,1,6\n〃,2,7\n", fill_down="lot")
    assert texts(table) == {"lot": ["L1", "L1", "L2", "L2"], "wafer": ["1", "2", "1", "2"], "x": ["5", None, "6", "7"]}
    with pytest.raises(RefusedFileError, match='Did you mean "lot"'):
        read(fill_down="lots")
