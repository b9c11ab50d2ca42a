"""InfluxDB's CSV, whose blocks differ in their tags."""

import pytest

from fabdata.errors import RefusedFileError
from fabdata.readers.files import read_table

BLOCKS = """\
#datatype,string,long,dateTime:RFC3339,double,string,string
,result,table,_time,_value,_field,host
,,0,2026-03-17T08:00:00Z,1.5,temp,"a,b"

#datatype,string,long,dateTime:RFC3339,double,string,string,string
,result,table,_time,_value,_field,zone,host
,,1,2026-03-17T08:00:00Z,2.5,flow,z1,c
"""


def test_each_value_stays_under_its_own_blocks_name(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(BLOCKS)
    table = read_table(path)
    assert table.cells.select(["_value", "host", "zone"]).to_pydict() == {
        "_value": ["1.5", "2.5"],
        "host": ["a,b", "c"],
        "zone": [None, "z1"],
    }
    assert table.lines.tolist() == [3, 7]


def test_a_line_that_does_not_fit_its_block_is_refused(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(BLOCKS.replace(",z1,", ","))
    with pytest.raises(RefusedFileError, match="line 7 has 7 fields"):
        read_table(path)
