"""Public tables as they were published. They are too large for the repo, so these tests skip without them."""

import numpy as np
import pandas as pd
import pytest

NIST = ["cassette", "wafer", "site", "width", "sequence", "cleaned"]
SPACED = {"sep": r"\s+", "header": None}


@pytest.mark.parametrize(
    ("file", "settings", "for_pandas"),
    [
        ("secom/secom.data.gz", {"unit": "_line"}, SPACED),
        ("secom/secom_labels.data", {"unit": "_line", "time": "column_2"}, SPACED),
        ("wine/winequality-red.csv", {"unit": "_line"}, {"sep": ";"}),
        ("pharma_tablets/Laboratory.csv", {"unit": "_line"}, {"sep": ";", "skipinitialspace": True}),
        ("pharma_tablets/Process.csv", {"unit": "_line"}, {"sep": ";"}),
        (
            "water_treatment/water-treatment.data",
            {"unit": "_line", "time": "column_1"},
            {"header": None, "na_values": "?"},
        ),
        ("nist_wafer/LITHOGRA.DAT", {"unit": "_line", "names": NIST}, SPACED | {"skiprows": 25}),
        ("bosch_etch/Si_Oxide_etch_9_points.csv", {"unit": "_line"}, {}),
    ],
)
def test_a_public_table_comes_back_bit_for_bit(test_data, site, file, settings, for_pandas):
    site.configure(files=str(test_data / file), **settings).load()
    numeric = pd.read_csv(test_data / file, **for_pandas).select_dtypes("number").columns
    published = pd.read_csv(test_data / file, dtype=str, **for_pandas)[numeric].map(float)
    found = np.array([row[1:] for row in sorted(site.rows(), key=lambda row: int(row[0]))], float)
    np.testing.assert_array_equal(found, published.to_numpy(float))


def test_nine_sites_a_wafer_become_its_mean(test_data, site):
    file = test_data / "bosch_etch/Si_Oxide_etch_9_points.csv"
    site.configure(files=str(file), unit=["lot_number", "wafer_number"], aggregate="mean").load()
    means = pd.read_csv(file).groupby(["lot_number", "wafer_number"])["si_etch"].mean()
    found = {(int(row["lot_number"]), int(row["wafer_number"])): row["si_etch"] for row in site.records()}
    assert found == pytest.approx(means.to_dict(), rel=1e-14)
    assert [reason for *_, reason in site.rejects()] == ["no_key"] * 9
