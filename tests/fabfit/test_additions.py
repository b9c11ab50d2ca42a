"""`blank_means`, where a variable is first seen on a later day."""

import pandas as pd
import pytest

from fabfit.draws import completed_copies
from tests.plant import Plant, day, tool_rows

ADDITIONS = """
[sources.additions]
files = "in/additions_*.csv"
layout = "long"
unit = ["wafer"]
variable = "material"
value = "amount"
blank_means = {blank}

[steps.added]
source = "additions"
units_from = "etch"
"""


def additions(number, material):
    return pd.DataFrame({"wafer": tool_rows(number)["wafer"][:3], "material": material, "amount": [1, 2, 3]})


@pytest.mark.soak
def test_a_new_material_reaches_no_earlier_fit_and_earlier_rows_hold_none_of_it(plant, tmp_path):
    plant.configure(model="min_readings = 99", extra=ADDITIONS.format(blank=0))
    plant.deliver(0).write("additions_0", additions(0, "lime")).run()
    plant.deliver(1).write("additions_1", additions(1, "coke"))
    assert plant.rerun(step="added") == [day(1)]
    assert plant.query("SELECT count(coke), sum(coke), count(lime), sum(lime) FROM imputed.added") == [(24, 6, 24, 6)]
    assert completed_copies(plant.config, plant.warehouse, "added", 1)["coke"].count() == 24

    rebuilt = Plant(tmp_path / "rebuilt").configure(model="min_readings = 99", extra=ADDITIONS.format(blank=0))
    rebuilt.deliver(0, 1).write("additions_0", additions(0, "lime")).write("additions_1", additions(1, "coke")).run()
    assert rebuilt.everything() == plant.everything()
