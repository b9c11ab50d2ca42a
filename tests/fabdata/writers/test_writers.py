import csv
import gzip

import openpyxl
import pyarrow as pa
import pytest

from fabdata.config.sources import Notation
from fabdata.errors import UserError
from fabdata.readers.files import read_table
from fabdata.readers.numbers import NumberReader
from fabdata.writers import Output, uncertainty_path, write_outputs

TEXTS = ["=1+1", "+SUM(A1)", "-2+3", "@cmd", "\t=1", "{=1}", "<r><t>x</t></r>", "http://a", "007"]
TABLE = pa.table({"=name": TEXTS, "x": [-1.5] * len(TEXTS)})


def test_text_stays_text_in_a_csv(tmp_path):
    write_outputs({tmp_path / "a.csv.gz": Output(TABLE)})
    with gzip.open(tmp_path / "a.csv.gz", "rt", newline="") as file:
        names, numbers = zip(*csv.reader(file), strict=True)
    assert list(names) == [*("'" + text for text in ["=name", *TEXTS[:5]]), *TEXTS[5:]]
    assert set(numbers[1:]) == {"-1.5"}


def test_text_stays_text_in_a_workbook(tmp_path):
    write_outputs({tmp_path / "a.xlsx": Output(TABLE)})
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]
    assert [(cell.value, cell.data_type, cell.hyperlink) for cell in cells] == [
        (text, "s", None) for text in ["=name", *TEXTS]
    ]


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.xlsx", "a.parquet"])
def test_numbers_keep_every_bit(tmp_path, name):
    values = [0.1 + 0.2, 1 / 3, -2.2250738585072014e-308, 1.2345678901234567e22, 900.0]
    write_outputs({tmp_path / name: Output(pa.table({"두께": values, "lot": list("abcde")}))})
    assert NumberReader(read_table(tmp_path / name), ["두께"], Notation()).read("두께").values.tolist() == values


def test_no_file_is_replaced_unless_all_are_written(tmp_path):
    (tmp_path / "a.xlsx").write_text("yesterday's")
    outputs = {
        tmp_path / "a.xlsx": Output(TABLE),
        uncertainty_path(tmp_path / "a.xlsx"): Output(pa.table({"t": ["x" * 40_000]})),
    }
    with pytest.raises(UserError, match="Write CSV or Parquet"):
        write_outputs(outputs)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["yesterday's"]
