"""`bbgc impute`: the same table back, with its gaps filled."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.plant import call_bbgc

GAPS = [3, 17, 40]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(1)
    cause = rng.normal(size=60)
    return pd.DataFrame(
        {
            "lot": [f"{row // 10:03d}" for row in range(60)],
            "wafer": [row % 10 + 1 for row in range(60)],
            "at": pd.date_range("2026-01-05 06:30", periods=60, freq="h"),
            "tool": ["A", "B"] * 30,
            "power": 900 + 9 * cause,
            "flow": 60 - 2 * cause + rng.normal(0, 0.2, 60),
        }
    )


def holed(table):
    return table.assign(flow=table["flow"].mask(table.index.isin(GAPS)))


def impute(*arguments):
    outcome = call_bbgc("impute", *arguments)
    assert outcome.code == 0, outcome.output
    return outcome.output


def test_gaps_are_filled_well_and_all_else_is_as_it_was(table):
    holed(table).assign(note="rework, see log", dead=np.nan).to_csv("in.csv", index=False)
    output = impute("in.csv", "--output", "out.csv")
    assert 'Time: "at"' in output
    assert 'Groups: "tool", "lot"' in output
    before, after = (pd.read_csv(name, dtype=str) for name in ("in.csv", "out.csv"))
    pd.testing.assert_frame_equal(holed(after), before)
    assert np.abs(after["flow"].astype(float) - table["flow"]).max() < 1
    cells = pd.read_csv("out.uncertainty.csv", dtype=str).groupby("status")
    assert cells.get_group("imputed")["value"].tolist() == after["flow"][GAPS].tolist()
    assert cells.get_group("imputed")["_row"].tolist() == [str(row + 1) for row in GAPS]
    assert cells.get_group("too_little_data")["variable"].tolist() == ["dead"] * 60


def test_a_workbook_keeps_its_types_and_its_estimates_are_shaded(table):
    holed(table).to_excel("in.xlsx", index=False)
    impute("in.xlsx", "-o", "out.xlsx")
    before, after = (openpyxl.load_workbook(name).active for name in ("in.xlsx", "out.xlsx"))
    shaded = [cell.coordinate for row in after.rows for cell in row if cell.fill.fill_type]
    assert shaded == [f"F{row + 2}" for row in GAPS]
    assert all(
        after[cell.coordinate].value == cell.value
        for row in before.rows
        for cell in row
        if cell.coordinate not in shaded
    )


def test_a_german_file_comes_back_german_and_a_stated_bound_is_respected(table, tmp_path):
    flow = table["flow"].map(lambda value: f"{value:.2f}".replace(".", ","))
    flow[GAPS] = [">70", "-9999", "Bad Input"]
    table.assign(flow=flow).to_csv("in.csv", index=False, sep=";", decimal=",")
    assert "Took -9999 for a gap" in impute("in.csv", "-o", "out.csv")
    cells = pd.read_csv("out.uncertainty.csv", sep=";", decimal=",")
    assert cells[["reason", "as_read"]].to_numpy().tolist() == [
        ["censored", ">70"],
        ["status_word", "-9999"],
        ["status_word", "Bad Input"],
    ]
    assert cells["lower"][0] >= 70
    assert "Filled 2 of 2" in impute("in.csv", "-o", "out.csv", "--set", "missing=[]")


def test_a_long_table_is_filled_parameter_by_parameter(table):
    truth, long = (each.melt(["lot", "wafer", "at", "tool"], var_name="parameter") for each in (table, holed(table)))
    long.to_parquet("in.parquet")
    impute("in.parquet", "-o", "out.parquet")
    after = pd.read_parquet("out.parquet")
    pd.testing.assert_frame_equal(after.assign(value=after["value"].where(long["value"].notna())), long)
    assert (after["value"] - truth["value"]).abs().max() < 1


def test_words_stay_where_no_estimate_takes_their_place(table):
    extra = pd.DataFrame({"remark": ["failed", None, "skipped"], "rare": [">9", "2.5", "=A1"]})
    holed(table).join(extra).to_csv("in.csv", index=False)
    impute("in.csv", "-o", "out.csv")
    impute("in.csv", "-o", "out.xlsx")
    assert pd.read_csv("out.csv")[["remark", "rare"]][:3].fillna("").to_numpy().tolist() == [
        ["failed", ">9"],
        ["", "2.5"],
        ["skipped", "'=A1"],
    ]
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active["H"][1:4]] == [">9", 2.5, "=A1"]
    assert set(pd.read_csv("out.uncertainty.csv")["variable"]) == {"flow", "rare"}


def test_mark_adds_a_column_that_lists_each_rows_estimates(table):
    holed(table).assign(dead=np.nan).to_csv("in.csv", index=False)
    impute("in.csv", "-o", "plain.csv")
    impute("in.csv", "-o", "marked.csv", "--mark")
    plain, marked = (pd.read_csv(name, dtype=str) for name in ("plain.csv", "marked.csv"))
    assert marked.pop("_imputed").tolist() == ['["flow"]' if row in GAPS else "[]" for row in range(60)]
    pd.testing.assert_frame_equal(marked, plain)
    impute("in.csv", "-o", "marked.xlsx", "--mark")
    assert pd.read_excel("marked.xlsx", engine="calamine")["_imputed"][GAPS].tolist() == ['["flow"]'] * 3


def test_mark_names_the_value_column_of_a_long_table(table):
    long = holed(table).melt(["lot", "wafer", "at", "tool"], var_name="parameter")
    long.to_parquet("in.parquet")
    impute("in.parquet", "-o", "out.parquet", "--mark")
    marks = pd.read_parquet("out.parquet")["_imputed"].map(list).tolist()
    assert marks == [["value"] if is_gap else [] for is_gap in long["value"].isna()]


def test_flags_overrule_the_guesses(table):
    holed(table).to_csv("in.csv", index=False)
    output = impute("in.csv", "-o", "out.csv", "--time", "wafer", "--no-groups", "--keep", "flow")
    assert all(words in output for words in ('Time: "wafer"', "Groups: none", "1 variable", "Filled 0 of 0"))
    assert "3 variables" in impute("in.csv", "-o", "out.csv", "--fill", "wafer", "--no-time", "--model", "paper")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["in.csv", "-o", "in.csv"], "would overwrite"),
        (["in.csv", "-o", "out.json"], ".parquet"),
        (["in.csv", "-o", "nowhere/out.csv"], "no folder"),
        (["other.csv", "-o", "out.csv"], "no file other.csv"),
        (["in.csv", "-o", "out.csv", "--groups", "tol"], 'Did you mean "tool"'),
        (["in.csv", "-o", "out.csv", "--time", "tool"], "neither times nor numbers"),
    ],
)
def test_bad_usage_writes_nothing(table, tmp_path, arguments, words):
    table.to_csv("in.csv", index=False)
    outcome = call_bbgc("impute", *arguments)
    assert (outcome.code, [path.name for path in tmp_path.iterdir()]) == (2, ["in.csv"])
    assert words in outcome.output
