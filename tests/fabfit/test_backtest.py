"""`bbgc backtest` on small plants, with real files, warehouses and fits."""

import shutil
import tarfile
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from fabdata.measured.inputs import load_inputs
from fabfit.backtest.night_fit import NightResult, fit_night
from fabfit.backtest.request import BacktestRequest
from fabfit.backtest.run import fit_nights, night_tasks, plan_backtest, score_trial
from fabfit.backtest.sampling import Sampling
from tests.plant import Plant, call_bbgc, day

DAYS = 8
LOTS_PER_DAY = 6
WAFERS_PER_LOT = 4
WIDTH = "<b>=width"
CONFIG = f"""
[partitions]
by = "date"
start = {day(0)}
end = {day(59)}

[model]
window = 24
window_readings = 20
{{model}}

[compute]
workers = {{workers}}

[sources.tools]
files = "in/tools.csv"
unit = "wafer"
lot = "lot"
time = "at"
groups = ["tool"]

[sources.film]
files = "in/film.csv"
unit = "wafer"
time = "at"

[sources.metrology]
files = "in/metrology*.csv"
unit = "wafer"
groups = ["gauge"]
{{time}}

[steps.etch]
source = "tools"
estimate = false

[steps.film]
source = "film"
units_from = "etch"
estimate = false

[steps.cd]
source = "metrology"
columns = ["{WIDTH}", "depth"]
after = ["etch", "film"]
units_from = "etch"

[steps.cd.variables."{WIDTH}"]
spec = [43.5, 46.5]
"""


def history(late=1):
    """Two lots in three are measured, `late` days after the etch. Every fifth wafer's film comes two days after it."""
    rng = np.random.default_rng(0)
    number = np.arange(DAYS * LOTS_PER_DAY * WAFERS_PER_LOT)
    lot = number // WAFERS_PER_LOT
    at = pd.Timestamp(day(0)) + pd.to_timedelta(number, unit="h")
    cause = rng.normal(size=len(number))

    def noisy(values, sd):
        return (values + rng.normal(0, sd, len(number))).round(3)

    wafer = {"wafer": [f"W{each}" for each in number]}
    tools = {"lot": lot, "at": at, "tool": np.where(lot % 2, "A", "B"), "power": noisy(900 + 9 * cause, 1)}
    film = {"at": at + pd.to_timedelta(2 * (number % 5 == 0), unit="D"), "thickness": noisy(cause, 1)}
    metrology = {
        "at": at + pd.Timedelta(days=late),
        "gauge": rng.choice(["G1", "G2"], len(number)),
        WIDTH: noisy(45 + cause, 0.2),
        "depth": noisy(300 + 2 * cause, 1),
    }
    return {
        "tools": pd.DataFrame(wafer | tools),
        "film": pd.DataFrame(wafer | film),
        "metrology": pd.DataFrame(wafer | metrology)[lot % 3 < 2],
    }


def loaded(folder, tables, model="", time='time = "at"', workers=1):
    plant = Plant(folder)
    for name, rows in tables.items():
        plant.write(name, rows)
    plant.path.write_text(CONFIG.format(model=model, time=time, workers=workers), encoding="utf-8")
    load_inputs(plant.config, plant.warehouse)
    return plant


@pytest.fixture(scope="module")
def fab(tmp_path_factory):
    return loaded(tmp_path_factory.mktemp("fab"), history())


def trial_of(plant, step="cd", **request):
    (trial,) = plan_backtest(plant.config, BacktestRequest(step, **request)).trials
    return trial


def task_of(plant, night, rate=2):
    trial = trial_of(plant, rates=(rate,), nights=DAYS)
    (task,) = (task for task in night_tasks(trial) if task.keep_one_in and str(task.fit.window.day) == night)
    return trial.replay, task


def unseen(replay, tables, night):
    """By file, the rows that the night's fit must not see."""
    end = pd.Timestamp(night) + pd.Timedelta(days=1)
    later = {name: rows["at"] >= end for name, rows in tables.items()}
    left_out = ~tables["metrology"]["wafer"].isin(replay.layout.units[replay.kept(2)])
    return later | {"metrology": later["metrology"] | left_out}


@pytest.mark.parametrize("model", ["", "hindsight = true"])
def test_nothing_hidden_or_later_reaches_a_fit(fab, tmp_path, model):
    replay, clean = task_of(fab, day(5))
    tables = history()
    rows = unseen(replay, tables, day(5))
    tables["tools"].loc[rows["tools"], ["power", "tool"]] = [1e6, "poison"]
    tables["film"].loc[rows["film"], "thickness"] = 1e6
    metrology = tables["metrology"].astype({"depth": object})
    metrology.loc[rows["metrology"], [WIDTH, "depth", "gauge"]] = [1e6, ">1000000", "poison"]
    _, poisoned = task_of(loaded(tmp_path, tables | {"metrology": metrology}, model), day(5))

    window = poisoned.fit.window
    assert window.older, "the fit reaches back for readings"
    assert window.rows.flags.empty
    pd.testing.assert_frame_equal(window.with_predictors, clean.fit.window.with_predictors)
    pd.testing.assert_frame_equal(window.rows.groups, clean.fit.window.rows.groups)
    estimates = fit_night(poisoned).cells
    assert len(estimates) == 2 * LOTS_PER_DAY * WAFERS_PER_LOT
    pd.testing.assert_frame_equal(estimates, fit_night(clean).cells, check_exact=True)


@pytest.mark.soak
def test_a_night_has_the_estimates_of_a_run_on_the_files_of_that_night(fab, tmp_path):
    replay, task = task_of(fab, day(5))
    tables = history()
    rows = unseen(replay, tables, day(5))
    thinner = loaded(tmp_path, {name: table[~rows[name]] for name, table in tables.items()})
    thinner.run("--partition", day(5))
    cells = fit_night(task).cells
    replayed = zip(
        replay.layout.units[cells["position"]], cells["variable"], cells["estimate"], cells["upper"], strict=True
    )
    assert sorted(replayed) == sorted(thinner.query("SELECT wafer, variable, value, upper FROM uncertainty.cd"))


def test_a_step_from_the_same_measurement_is_thinned_along(tmp_path):
    plant = loaded(tmp_path, history())
    text = plant.path.read_text().replace(', "depth"]', "]").replace('"film"]', '"film", "trench"]')
    plant.path.write_text(text + '[steps.trench]\nsource = "metrology"\ncolumns = ["depth"]\nunits_from = "etch"')
    load_inputs(plant.config, plant.warehouse)
    seen = task_of(plant, day(5))[1].fit.window.with_predictors.notna()
    assert seen[WIDTH].any()
    assert seen["trench/depth"].equals(seen[WIDTH])


def test_a_lots_late_result_reaches_its_wafers_only_once_it_came(tmp_path):
    tables = history()
    lots = tables["tools"].groupby("lot", as_index=False).first()
    plant = loaded(tmp_path, tables).write("lots", lots[["lot", "at", "power"]])
    plant.write("bath", lots[["lot"]].assign(at=lots["at"] + pd.Timedelta(days=1), acid=lots["power"]))
    text = plant.path.read_text().replace('"film"]', '"film", "bath"]')
    for name in ("lots", "bath"):
        text += f'[sources.{name}]\nfiles = "in/{name}.csv"\nunit = "lot"\ntime = "at"\n'
        text += f'[steps.{name}]\nsource = "{name}"\n'
    plant.path.write_text(text + 'units_from = "lots"')
    load_inputs(plant.config, plant.warehouse)
    window = task_of(plant, day(5))[1].fit.window
    assert window.predictors["bath/acid"].isna().tolist() == window.today.tolist()


def test_lots_are_thinned_whole_only_where_the_plant_samples_so(fab, tmp_path):
    def kept_per_lot(replay):
        return set(pd.Series(replay.kept(2)).groupby(replay.rows.lot).sum())

    assert kept_per_lot(trial_of(fab).replay) == {0, WAFERS_PER_LOT}
    assert kept_per_lot(trial_of(fab, by_lot=False).replay) == {0, WAFERS_PER_LOT // 2}
    tables = history()
    tables["metrology"] = tables["metrology"].assign(wafer=tables["tools"]["wafer"].to_numpy()[np.arange(192) % 3 < 2])
    assert trial_of(loaded(tmp_path, tables, time="")).replay.sampling.lots is None


def test_thinning_does_not_fall_in_step_with_tools_that_take_turns():
    kept = Sampling((WIDTH,), np.ones(1000, bool), None).kept(2, seed=0)
    assert kept.sum() == 500
    assert 200 < kept[::2].sum() < 300


def test_metrology_in_the_sensors_table_is_thinned_alone(plant):
    tables = history()
    plant.write("tools_0", tables["tools"].assign(width=tables["metrology"][WIDTH][::2]))
    load_inputs(plant.config, plant.warehouse)
    *_, task = night_tasks(trial_of(plant, None, rates=(2,)))
    assert task.fit.window.rows.values["power"].notna().all()
    assert trial_of(plant, "etch", variables=("POWER",)).replay.sampling.variables == ("power",)


def test_the_scores_are_those_of_the_readings_left_out_less_gross_errors(fab, tmp_path):
    tables = history()
    replay = trial_of(fab).replay
    slipped = np.flatnonzero(replay.sampling.measured & ~replay.kept(2))[-1]
    tables["metrology"].loc[slipped, WIDTH] *= 10
    backtest = plan_backtest(loaded(tmp_path, tables).config, BacktestRequest("cd", (2,), nights=3))
    results = list(fit_nights(backtest))
    scores = score_trial(backtest.trials[0], results)

    cells = pd.concat([result.cells for result in results if result.keep_one_in])
    cells = cells[cells["variable"] == WIDTH].join(tables["metrology"][WIDTH].drop(slipped), on="position").dropna()
    is_kept = replay.kept(2)[cells["position"]]
    is_bad = ~cells[WIDTH].between(43.5, 46.5)
    hidden = cells[~is_kept]
    row = scores.by_variable.set_index("variable").loc[WIDTH]
    assert scores.gross_errors == 1
    assert row["readings"] == len(hidden) == 23
    assert row["rmse"] == pytest.approx(np.sqrt(((hidden["estimate"] - hidden[WIDTH]) ** 2).mean()))
    assert row["error_vs_simple"] == pytest.approx(
        row["rmse"] / np.sqrt(((hidden["simple"] - hidden[WIDTH]) ** 2).mean())
    )
    assert row["error_vs_simple"] < 0.6, "power explains nearly all of the width"
    assert row["coverage"] == ((hidden["lower"] <= hidden[WIDTH]) & (hidden[WIDTH] <= hidden["upper"])).mean()
    assert row["share_measured"] == pytest.approx(1 / 3)
    assert row["out_of_spec"] == is_bad.sum() > 0
    assert row["caught_by_sampling"] == (is_bad & is_kept).sum()
    assert row["caught"] == (is_bad & (is_kept | (cells["p_out_of_spec"] >= 0.2))).sum()

    last = results[-1]
    without = score_trial(backtest.trials[0], [*results[:-1], NightResult("cd", 2, last.night, None, "no room")])
    assert without.failures == [f"{last.night} is left out, as a fit failed: no room"]
    assert without.overall["nights"].tolist() == [2]

    none = [replace(result, cells=result.cells[:0]) if result.keep_one_in else result for result in results]
    empty = score_trial(backtest.trials[0], none).by_variable.set_index("variable").loc[WIDTH]
    assert empty["not_estimated"] == 23
    assert empty[["rmse", "error_vs_simple", "coverage"]].isna().all()


def test_a_step_with_no_time_has_one_fit(plant):
    tables = history()
    plant.configure(by="lot").write("tools_0", tables["tools"].assign(width=tables["metrology"][WIDTH][::2]))
    plant.path.write_text(plant.path.read_text().replace('time = "at"', ""))
    load_inputs(plant.config, plant.warehouse)
    printed = plant.bbgc("backtest", "--keep-one-in", 2, "--output", plant.folder / "rows.csv")
    assert "no times" in printed
    assert pd.read_csv(plant.folder / "rows.csv")[["variable", "readings"]].to_numpy().tolist() == [["width", 32]]


@pytest.mark.parametrize("name", ["rows.csv", "rows.parquet", "rows.xlsx"])
def test_the_command_writes_its_rows_and_leaves_the_warehouse_alone(fab, tmp_path, name):
    before = fab.config.warehouse.read_bytes()
    printed = fab.bbgc("backtest", "--keep-one-in", 1, "--nights", 1, "--output", tmp_path / name)
    assert "thinned by whole lots" in printed
    assert "as late as they really did: typically 1 day" in printed
    read = {
        ".csv": pd.read_csv,
        ".parquet": pd.read_parquet,
        ".xlsx": lambda path: pd.read_excel(path, engine="calamine"),
    }
    rows = read[Path(name).suffix](tmp_path / name)
    assert list(rows)[:7] == ["step", "variable", "keep_one_in", "readings", "rmse", "error_vs_simple", "coverage"]
    assert sorted(rows["variable"]) == [WIDTH, "depth"]
    assert rows["readings"].tolist() == [16, 16]
    assert fab.config.warehouse.read_bytes() == before


def test_lateness_that_is_not_known_is_said_and_can_be_given(tmp_path):
    plant = loaded(tmp_path, history(), time="")
    printed = plant.bbgc("backtest", "cd", "--keep-one-in", 2, "--nights", 1)
    assert "When the results came is not known" in printed
    assert "too few" in printed, "one night leaves 8 readings to score"
    assert "--days-late" in plant.bbgc("backtest", "cd", "--keep-one-in", 1, code=2)
    *_, task = night_tasks(trial_of(plant, rates=(2,), days_late=2))
    rows = task.fit.window.rows
    assert str(rows.time[rows.values[WIDTH].notna()].max().date()) == day(DAYS - 3)


@pytest.mark.soak
def test_lateness_is_learned_from_live_runs_and_not_from_backfills(tmp_path):
    tables = history()
    plant = loaded(tmp_path, tables | {"metrology": tables["metrology"][:-16]}, time="")
    plant.run("--partition", day(DAYS - 1))
    plant.write("metrology_late", tables["metrology"][-16:]).run("--partition", day(DAYS - 1))
    assert not trial_of(plant).replay.arrival_is_known.any()
    with plant.warehouse.write() as con:
        con.execute("UPDATE history.cd SET _valid_from = ?, _valid_to = ?", [day(DAYS), day(DAYS + 3)])
    replay = trial_of(plant).replay
    assert replay.arrived[replay.arrival_is_known].astype(str).tolist() == [day(DAYS + 3)] * 16


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["cd", "--keep-one-in", 50], 1, "too few readings to backtest: 128 measured units, of which one in 50"),
        (["cdd"], 2, 'Did you mean "cd"?'),
        (["etch"], 2, "estimate = false"),
        (["cd", "--variable", "dept"], 2, 'Did you mean "depth"?'),
        (["--keep-one-in", 0], 2, "--keep-one-in"),
        (["--output", "rows.pdf"], 2, ".xlsx, .html"),
        (["--output", "no/such/page.html"], 2, "folder"),
    ],
)
def test_what_cannot_be_done_is_said(fab, arguments, code, message):
    assert message in fab.bbgc("backtest", *arguments, code=code)


def test_an_input_is_not_overwritten_and_no_warehouse_is_made(fab, plant):
    assert "would overwrite" in fab.bbgc("backtest", "--output", fab.folder / "in/film.csv", code=2)
    assert "`bbgc run`" in plant.bbgc("backtest", code=1)
    assert "too few readings" in plant.bbgc("backtest", "etch", code=1)
    assert not plant.config.warehouse.exists()


def test_fits_that_all_fail_give_no_figures(fab):
    with mock.patch("fabfit.backtest.night_fit.fit_window", side_effect=MemoryError("no room")):
        assert "cannot be scored: MemoryError: no room" in fab.bbgc("backtest", code=1)


@pytest.mark.parametrize("by", ["date", pytest.param("lot", marks=pytest.mark.soak)])
def test_a_released_warehouse_is_replayed_and_not_upgraded(tmp_path, by):
    with tarfile.open(Path(__file__).parents[1] / "released/11b894b-warehouses.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    before = (tmp_path / by / "fab.duckdb").read_bytes()
    outcome = call_bbgc("backtest", "etch", "--keep-one-in", 2, "--config", tmp_path / by / "bbgc.toml")
    assert outcome.code == 0, outcome.output
    assert "1 in 2" in outcome.output
    assert (tmp_path / by / "fab.duckdb").read_bytes() == before


@pytest.mark.soak
def test_processes_and_a_cluster_give_the_same_rows(fab, tmp_path):
    distributed = pytest.importorskip("distributed")
    plant = fab.copy_to(tmp_path / "plant")
    config = plant.path.read_text()
    written = []
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        for compute in ("workers = 1", "workers = 2", f'dask = "{cluster.scheduler_address}"'):
            plant.path.write_text(config.replace("workers = 1", compute))
            plant.bbgc("backtest", "--keep-one-in", 2, "--nights", 3, "--output", tmp_path / "rows.csv")
            written.append((tmp_path / "rows.csv").read_text())
        assert cluster.scheduler.n_tasks == 4
    assert len(set(written)) == 1


@pytest.mark.soak
def test_the_page_shows_four_charts_and_loads_nothing(fab, tmp_path):
    from playwright.sync_api import sync_playwright

    path = tmp_path / "backtest.html"
    fab.bbgc("backtest", "--output", path)
    requests = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.locator("svg.chart").count() == 4
        assert WIDTH in page.inner_text("body")
    assert requests == [path.as_uri()]
