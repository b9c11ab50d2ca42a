import re
from pathlib import Path

import pytest

from fabdata.config import Model, Source, Step, Variable, load_config, parse_config
from fabdata.errors import ConfigError

ROOT = Path(__file__).parents[3]
SOURCE = '[sources.s]\nfiles = "*.csv"\nunit = "lot"\n'
STEP = '[steps.a]\nsource = "s"\n'


def test_files_and_unit_are_enough_and_paths_follow_the_config(tmp_path):
    (tmp_path / "plant.toml").write_text(SOURCE, encoding="utf-8-sig")
    config = load_config(tmp_path / "plant.toml")
    assert (config.warehouse, config.steps["s"].source) == (tmp_path / "fab.duckdb", "s")


def test_a_step_overrides_only_what_it_sets(tmp_path):
    config = parse_config("[model]\nwindow = 9\nseed = 3\n" + SOURCE + STEP + "model.seed = 0", tmp_path / "c.toml")
    assert config.model_for("a") == Model(window=9, seed=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sources", "not valid TOML"),
        (SOURCE.replace("*", r"in\tools*"), r"sources.s.files: 'in\tools*.csv' holds a control character"),
        ('warehouse = "D:\\fab.duckdb"\n' + SOURCE, "warehouse: 'D:\\x0cab.duckdb' holds a control character"),
        (SOURCE + 'group = "tool"', 'unknown key sources.s.group. Did you mean "groups"?'),
        (SOURCE.replace('unit = "lot"', ""), "sources.s.unit is required"),
        (SOURCE + 'layout = "long"', "needs `variable` and `value`"),
        (SOURCE + 'encoding = "korea"', "not an encoding"),
        (SOURCE + STEP.replace('"s"', '"t"'), 'steps.a.source: no source "t"'),
        (SOURCE + STEP + 'after = ["a"]', "circle"),
        (SOURCE + STEP + STEP.replace(".a", ".A"), "would be one table"),
        (SOURCE + STEP + "where = { lot = [1234.10] }", "in quotes"),
        (SOURCE + STEP + "variables.x.valid = [5, 1]", "steps.a.variables.x.valid: the lower limit (5)"),
        (SOURCE + STEP + "variables.x.spec = { recipe = { A = [1, 2] } }", '"recipe" is not a key or one of'),
        (SOURCE + '[partitions]\nby = "lot"', "Set `lot` in [sources.s]"),
    ],
)
def test_a_bad_config_names_its_key(tmp_path, text, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        parse_config(text, tmp_path / "c.toml")


def test_the_reference_has_every_key():
    reference = (ROOT / "docs/config.md").read_text(encoding="utf-8")
    assert [
        key for part in (Source, Step, Variable, Model) for key in part.model_fields if f"`{key}`" not in reference
    ] == []


def test_a_long_route_in_which_each_step_follows_all_before_it_is_put_in_order(tmp_path):
    names = [f"op{number}" for number in range(60)]
    steps = [f'[steps.{name}]\nsource = "s"\nafter = {names[:at]}\n' for at, name in enumerate(names)]
    text = '[sources.s]\nfiles = "s.csv"\nunit = "wafer"\n' + "".join(reversed(steps))
    assert parse_config(text, tmp_path / "bbgc.toml").step_order == tuple(names)
