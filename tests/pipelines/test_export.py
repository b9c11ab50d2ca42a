import json

import openpyxl
import pandas as pd
import pytest

from bbgc_core import MODEL_VERSION
from tests.plant import Plant, day, tool_rows


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    calendar = f'start = {day(0)}\nend = {day(1)}\ntimezone = "Asia/Seoul"'
    plant = Plant(tmp_path_factory.mktemp("export")).configure(calendar=calendar).deliver(1, 0)
    plant.run()
    return plant


def test_the_table_and_its_uncertainty_are_written_in_order(done, tmp_path):
    done.bbgc("export", "etch", "--output", tmp_path / "etch.csv")
    rows, cells = (pd.read_csv(tmp_path / name, dtype=str) for name in ("etch.csv", "etch.uncertainty.csv"))
    assert rows["wafer"].tolist() == [*tool_rows(0)["wafer"], *tool_rows(1)["wafer"]]
    assert rows["_time"][0] == f"{day(0)} 08:00:00+09:00"
    assert rows["power"].map(float).tolist() == done.column("SELECT power FROM imputed.etch ORDER BY _time")
    marked = [[row["wafer"], name] for _, row in rows.iterrows() for name in json.loads(row["_imputed"])]
    assert marked == cells[["wafer", "variable"]].to_numpy().tolist()
    assert len(marked) == 8


def test_a_workbook_shades_the_estimates(done, tmp_path):
    done.bbgc("export", "etch", "-o", tmp_path / "etch.xlsx")
    header, *rows = openpyxl.load_workbook(tmp_path / "etch.xlsx").active.rows
    shaded = [
        (row[0].value, name.value)
        for row in rows
        for name, cell in zip(header, row, strict=True)
        if cell.fill.fill_type
    ]
    assert shaded == done.query("SELECT wafer, variable FROM uncertainty.etch ORDER BY ALL")


def test_draws_differ_in_the_gaps_alone(done, tmp_path):
    assert "model version" not in done.bbgc("export", "etch", "-o", tmp_path / "draws.parquet", "--draws", 6)
    copies = pd.read_parquet(tmp_path / "draws.parquet")
    assert copies["_draw"].value_counts().to_dict() == dict.fromkeys(range(1, 7), 24)
    varies = copies.groupby("wafer")["power"].nunique() > 1
    assert list(varies.index[varies]) == done.column("SELECT wafer FROM measured.etch WHERE power IS NULL ORDER BY 1")


@pytest.mark.parametrize("version", [MODEL_VERSION - 1, MODEL_VERSION + 1])
def test_draws_say_when_another_model_wrote_the_estimates(three_days, tmp_path, version):
    with three_days.warehouse.write() as con:
        con.execute("UPDATE models.partitions SET model_version = ? WHERE partition = ?", [version, day(1)])
    output = three_days.bbgc("export", "etch", "-o", tmp_path / "draws.csv", "--draws", 2)
    assert f'model version {version} wrote 1 partition ("{day(1)}")' in output
    assert "may disagree with the estimates in imputed.etch" in output
    assert pd.read_csv(tmp_path / "draws.csv")["power"].count() == 2 * 36


def test_bad_usage_is_one_message(done, plant, tmp_path):
    assert 'Did you mean "etch"' in done.bbgc("export", "ech", "-o", tmp_path / "a.csv", code=2)
    assert "would overwrite" in done.bbgc("export", "etch", "-o", done.folder / "in/tools_0.csv", code=2)
    assert "no results yet" in plant.bbgc("export", "etch", "-o", tmp_path / "a.csv", code=1)
