import re

from hypothesis import given, settings
from hypothesis import strategies as st

from assets.keys import PlantNames, dagster_name, from_dagster_key, to_dagster_key


@settings(derandomize=True)
@given(st.text(min_size=1) | st.text("%|.,[] 7C\n", min_size=1))
def test_any_lot_name_has_a_key_that_dagster_can_select(lot):
    key = to_dagster_key(lot)
    assert from_dagster_key(key) == lot
    assert key == key.strip()
    assert not re.search(r"[|,\[\]\n]|\.\.", key)


def test_ordinary_names_are_kept():
    assert to_dagster_key("1234.10 A/b-ü") == "1234.10 A/b-ü"
    assert PlantNames().asset("imputed", "etch_2").path == ["imputed", "etch_2"]


def test_names_that_dagster_refuses_stay_distinct():
    names = [dagster_name(name) for name in ("Ätzen", "Atzen", "a b", "a-b", "식각", "증착")]
    assert len(set(names)) == 6
    assert all(re.fullmatch(r"[A-Za-z0-9_]+", name) for name in names)
