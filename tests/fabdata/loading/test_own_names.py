"""A user's column may have a name that bbgc uses too. It gets an underscore where the two would meet."""

import pytest

from fabdata.errors import RefusedFileError
from tests.loaded import interpreted


def test_keys_groups_and_variables_are_set_apart(site):
    text = "status,_time,_draw,_file,value,_value\nA,2026-03-02 08:00,x,1.5,2.5,3.5\n"
    site.configure(unit="status", time="_time", groups="_draw").write("a.csv", text).load()
    assert site.records() == [
        {"status_": "A", "_draw_": "x", "_time": "2026-03-02 08:00:00", "_file": 1.5, "value": 2.5, "_value": 3.5}
    ]
    assert site.query("SELECT _file, _file_ FROM raw.s") == [("in/a.csv", "1.5")]


def test_a_step_selects_a_variable_by_the_files_name_for_it(tmp_path):
    step = '[steps.s]\nsource = "s"\ncolumns = ["_time"]'
    assert list(interpreted(tmp_path, "lot,_time,cd\nA,1.5,2.5\n", step)) == ["_time_"]
    long = {"layout": "long", "variable": "item", "value": "result"}
    assert list(interpreted(tmp_path, "lot,item,result\nA,_time,1.5\nA,cd,2.5\n", step, **long)) == ["_time_"]


def test_two_columns_never_become_one(tmp_path):
    with pytest.raises(RefusedFileError, match=r'"_time_".*`names`'):
        interpreted(tmp_path, "lot,_time,_time_\nA,1.5,2.5\n")
