"""A plant with several products and a few gross errors."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.plant import Plant, call_bbgc, day

LEVELS = {"A": 45, "B": 90, "new": 20}
SPECS = "variables.width.spec.product = { A = [42, 48], B = [84, 96] }\n"


def rows_of(number):
    """Ninety wafers. On day 1 a width slips, a power drops to 0, and a new product has no width yet."""
    rng = np.random.default_rng(number)
    cause = rng.normal(size=90)
    product = np.array(["A", "B"] * 45, object)
    product[80:] = "new" if number else "A"
    level = np.array([LEVELS[name] for name in product])
    rows = pd.DataFrame(
        {
            "wafer": [f"W{number}-{wafer:02d}" for wafer in range(90)],
            "lot": [f"L{number}-{wafer // 10}" for wafer in range(90)],
            "at": pd.date_range(f"{day(number)} 08:00", periods=90, freq="10min"),
            "tool": "T",
            "product": product,
            "power": 20 * level + 9 * cause + rng.normal(size=90),
            "width": level * (1 + 0.01 * cause + rng.normal(0, 0.002, 90)),
        }
    )
    rows.loc[(np.arange(90) % 3 == 0) | (product == "new"), "width"] = np.nan
    if number:
        rows.loc[10, "width"] *= 10
        rows.loc[20, "power"] = 0
    return rows


def with_products(plant, model):
    plant.configure(model=model, extra=SPECS)
    plant.path.write_text(plant.path.read_text().replace('["tool"]', '["tool", "product"]'))
    return plant.write("tools_0", rows_of(0)).write("tools_1", rows_of(1))


@pytest.fixture(scope="module")
def products(tmp_path_factory):
    plant = with_products(Plant(tmp_path_factory.mktemp("products")), 'strata = ["Product"]')
    plant.run()
    return plant


def test_a_product_with_no_reading_is_not_invented(products):
    assert products.column("SELECT DISTINCT strata FROM models.fits") == [["product"]]
    query = """SELECT product, status, count(value) > 0 FROM uncertainty.etch JOIN imputed.etch USING (wafer)
        GROUP BY ALL ORDER BY ALL"""
    assert products.query(query) == [("A", "imputed", True), ("B", "imputed", True), ("new", "too_little_data", False)]


def test_gross_errors_are_listed_and_kept(products):
    found = products.query(
        "SELECT partition, unit, variable, value, expected FROM quality.suspect_readings ORDER BY unit"
    )
    slipped = rows_of(1)["width"][10]
    assert found == [
        (day(1), "W1-10", "width", pytest.approx(slipped), pytest.approx(45, abs=1)),
        (day(1), "W1-20", "power", 0, pytest.approx(900, abs=20)),
    ]
    assert products.column("SELECT width FROM imputed.etch WHERE wafer = 'W1-10'") == [pytest.approx(slipped)]


def test_a_slip_is_left_out_of_ppk_and_counted(products):
    query = "SELECT ppk, out_of_range FROM quality.ppk WHERE label = 'product A' AND period = 'all'"
    assert products.query(query) == [(pytest.approx(2.2, abs=0.4), 1)]


def test_a_slip_that_is_out_of_spec_is_put_before_the_engineer(products):
    query = "SELECT partition, message FROM quality.verdicts WHERE check_name = 'suspect_readings' AND NOT passed"
    ((partition, message),) = products.query(query)
    assert partition == day(1) and "width of W1-10 read 4" in message and "W1-20" not in message
    products.bbgc("report")
    page = (products.folder / "report.html").read_text(encoding="utf-8")
    assert "W1-10" in page.partition('id="topic-suspect_out_of_spec"')[2].partition("advice")[0]
    chart = page.partition('aria-label="Run chart of width, product A"')[2].partition("</svg>")[0]
    assert 'class="suspect"' in chart
    assert max(map(float, re.findall(r">([\d.]+)</text>", chart))) <= 48


def test_strata_must_be_groups(plant):
    output = with_products(plant, 'strata = ["prodcut"]').run(code=2)
    assert 'model.strata: "prodcut" is not one of the `groups`' in output and 'Did you mean "product"?' in output


def test_one_table_leaves_an_unread_product_empty_and_names_the_slips(tmp_path):
    pd.concat([rows_of(0), rows_of(1)]).to_csv(tmp_path / "in.csv", index=False)
    outcome = call_bbgc("impute", tmp_path / "in.csv", "--output", tmp_path / "out.csv")
    filled = pd.read_csv(tmp_path / "out.csv")
    assert filled["width"].isna().equals(filled["product"] == "new")
    assert 'that have no reading of it: "width"' in outcome.output
    assert "in width, row 101" in outcome.output and "0 in power, row 111" in outcome.output
