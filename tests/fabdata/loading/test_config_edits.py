"""No edit of the config loses the rows of an archived file."""

import pytest

from fabdata.errors import ConfigError
from fabdata.loading import has_new_files
from fabdata.measured.inputs import ensure_measured
from tests.loaded import source_toml

BOTH = [("A", 1), ("B", 2)]


def step(source, name="etch"):
    return f'[steps.{name}]\nsource = "{source}"\n'


@pytest.fixture
def site(site):
    """Lot A, and a line without a key, came in a file that is archived."""
    site.configure(step("s")).write("a.csv", "lot,x\nA,1\n,5\n").write("b.csv", "lot,x\nB,2\n")
    return site.load().remove("a.csv")


def raw_tables(site):
    return [row[0].lower() for row in site.query("SELECT table_name FROM duckdb_tables() WHERE schema_name = 'raw'")]


@pytest.mark.parametrize("source", ["tools", "S"])
@pytest.mark.parametrize("step_name", ["etch", "plasma"])
def test_a_renamed_source_keeps_its_files(site, source, step_name):
    site.configure(step(source, step_name), name=source).write("c.csv", "lot,x,y\nC,,3\n").load()
    assert f'{source}: takes over 2 files loaded as the source "s"' in site.output
    assert site.rows(step_name) == [("A", 1, None), ("B", 2, None), ("C", None, 3)]
    assert site.query("SELECT source, file FROM quality.rejects") == [(source, "in/a.csv")]
    assert raw_tables(site) == [source.lower()]
    assert not has_new_files(site.config, site.warehouse)

    site.write("b.csv", "lot,x\nB,7\n").load().remove("b.csv").configure(step("s")).load()
    assert [x for _, x, _ in site.rows("etch")] == [1, 7, None]


def test_source_step_and_folder_are_renamed_at_once(site):
    site.move("in", "new").configure(step("tools", "plasma"), name="tools", files="new/*").load()
    assert site.rows("plasma") == BOTH


def test_a_run_that_leaves_the_files_out_follows_a_rename_too(site):
    site.configure(step("tools"), name="tools")
    ensure_measured(site.config, site.warehouse)
    assert site.rows("etch") == BOTH


def test_a_source_is_split_and_merged_again(site):
    site.configure(source_toml("t", files="in/a*") + step("s") + step("t", "cd"), files="in/b*").load()
    assert site.rows("cd") == [("A", 1)]
    site.write("a2.csv", "lot,x\nC,3\n").load().remove("a2.csv").configure(step("s")).load()
    assert site.rows("etch") == [*BOTH, ("C", 3)]


def test_a_source_is_removed_and_put_back(site):
    site.write("1.csv", "lot,y\nZ,1\n", "m").configure(name="m", files="m/*").load()
    assert site.rows("m") == [("Z", 1)]
    assert site.configure(step("s")).load().rows("etch") == BOTH


def test_a_step_is_renamed_and_renamed_back(site):
    site.configure(step("s", "Etch")).write("c.csv", "lot,x\nC,3\n").load().remove("c.csv")
    assert site.configure(step("s")).load().rows("etch") == [*BOTH, ("C", 3)]


@pytest.mark.parametrize(
    "settings",
    [{"files": "in/b*"}, {"unit": ["_file", "_line"]}, {"rolling": True}, {"delimiter": ","}, {"missing": [1]}],
)
def test_an_edit_and_its_undoing_lose_nothing(site, settings):
    assert len(site.configure(step("s"), **settings).load().rows("etch")) >= 2
    assert site.configure(step("s")).load().rows("etch") == BOTH


def test_files_that_do_not_fit_a_steps_new_source_change_nothing_until_they_are_set_aside(site):
    before = site.warehouse.path.read_bytes()
    new = {"name": "mes", "files": "mes/*", "unit": "batch"}
    site.write("1.csv", "batch,x\nZ,1\n", "mes").configure(step("mes"), **new)
    with pytest.raises(ConfigError, match=r"keep \[sources.s\] in the config"):
        site.load()
    assert site.warehouse.path.read_bytes() == before
    site.configure(source_toml("s") + step("mes"), **new).load()
    assert (site.rows("etch"), site.query("SELECT count(*) FROM raw.s")) == ([("Z", 1)], [(3,)])


def test_a_rolling_files_past_outlasts_a_new_group_a_rename_and_the_end_of_rolling(site):
    settings = {"files": "m/*", "aggregate": "mean"}
    site.configure(name="m", rolling=True, **settings)
    for rows in ("A,T,1\nB,T,2\nB,T,4\n", "B,T,4\nC,T,5\n"):
        site.write("last.csv", "lot,tool,x\n" + rows, "m").load()
    site.configure(name="sem", rolling=True, groups="tool", **settings).load()
    site.configure(name="sem", **settings).write("last.csv", "lot,tool,x\nD,T,6\n", "m").load()
    assert "rolling = true" in site.refusal
    assert site.rows("sem") == [("A", 1), ("B", 3), ("C", 5)]
