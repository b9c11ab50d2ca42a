"""Folders that move, and folders that vanish."""

import shutil

import pytest

from fabdata.errors import ConfigError
from fabdata.loading import folder_notes, has_new_files
from tests.loaded import Site, source_toml


def settled(site):
    """Loads, and checks that nothing is left to do."""
    site.load()
    assert not has_new_files(site.config, site.warehouse)
    return site


def raw_rows(site):
    return site.query("SELECT count(*) FROM raw.s")[0][0]


@pytest.mark.parametrize("folder", ["arrivals", "new"])  # One sorts before `in`, and one after.
@pytest.mark.parametrize("run_between", [False, True])
def test_a_correction_after_a_move_replaces_the_files_rows(site, folder, run_between):
    site.write("1.csv", "lot,x\nA,1\nB,2\n").write("2.csv", "lot,x\nC,3\n").load()
    site.move("in", folder).configure(files=f"{folder}/*")
    if run_between:
        assert "followed 2 files" in settled(site).output
    site.write("1.csv", "lot,x\nA,9\n", folder)
    assert (settled(site).rows(), raw_rows(site)) == ([("A", 9), ("C", 3)], 2)


def test_archived_files_follow_and_keep_their_rank(site):
    site.write("1.csv", "lot,x\nA,1\n").write("1-fixed.csv", "lot,x\nA,2\n").write("2.csv", "lot,x\nB,3\n").load()
    site.remove("1-fixed.csv").remove("2.csv").move("in", "new").configure(files="new/*")
    assert settled(site).rows() == [("A", 2), ("B", 3)]
    assert settled(site.write("2.csv", "lot,x\n", "new")).rows() == [("A", 2)]


def test_a_whole_plant_moves_with_its_absolute_paths_and_subfolders(tmp_path):
    site = Site(tmp_path / "old").configure(files=f"{tmp_path}/old/in/**/*.csv")
    site.write("x.csv", "lot,x\nA,1\nB,2\n", "in/1").write("x.csv", "lot,x\nC,3\n", "in/2").load()
    site.folder.rename(tmp_path / "moved")
    site = Site(tmp_path / "moved").configure(files="in/**/*.csv").write("x.csv", "lot,x\nA,9\n", "in/1")
    assert settled(site).rows() == [("A", 9), ("C", 3)]


def test_a_file_put_away_where_the_pattern_still_sees_it_is_loaded_once(site):
    site.configure(files="in/**/*.csv").write("1.csv", "lot,x\nA,1\n").load()
    site.remove("1.csv").write("1.csv", "lot,x\nA,1\n", "in/0-done").load()
    site.write("1.csv", "lot,x\nA,2\n", "in/0-done")
    assert (settled(site).rows(), raw_rows(site)) == ([("A", 2)], 1)


def test_the_only_file_is_moved_and_corrected_at_once(site):
    site.configure(files="in/runs.csv").write("runs.csv", "lot,x\nA,1\nB,2\n").load().move("in", "arrivals")
    site.configure(files="arrivals/runs.csv").write("runs.csv", "lot,x\nA,9\n", "arrivals")
    assert settled(site).rows() == [("A", 9)]


def test_the_new_folder_wins_when_every_file_was_archived_before_the_move(site):
    site.write("1.csv", "lot,x\nA,1\nB,2\n").load().remove("1.csv").move("in", "arrivals")
    settled(site.configure(files="arrivals/*")).write("late.csv", "lot,x\nA,9\n", "arrivals")
    assert settled(site).rows() == [("A", 9), ("B", 2)]


@pytest.mark.parametrize("with_a_twin", [False, True])
def test_another_years_files_of_the_same_names_replace_nothing(site, with_a_twin):
    site.configure(files="2025/*").write("jan.csv", "lot,x\nA,1\n", "2025").write("ref.csv", "lot,x\nR,0\n", "2025")
    site.load().configure(files="2026/*").write("jan.csv", "lot,x\nB,2\n", "2026")
    if with_a_twin:
        site.write("ref.csv", "lot,x\nR,0\n", "2026")
    assert "took 2026/jan.csv for another file than 2025/jan.csv" in settled(site).output
    assert site.rows() == [("A", 1), ("B", 2), ("R", 0)]
    assert settled(site.write("jan.csv", "lot,x\nB,3\n", "2026")).rows() == [("A", 1), ("B", 3), ("R", 0)]


def test_dropping_one_of_two_folders_changes_nothing(site):
    site.configure(files=["in/*", "later/*"]).write("1.csv", "lot,x,y\nA,1,2\n").write("1.csv", "lot,x\nA,3\n", "later")
    for files in (["in/*", "later/*"], "in/*", "later/*"):
        assert settled(site.configure(files=files)).rows() == [("A", 3, 2)]


def test_lines_that_are_their_own_keys_do_not_double(site):
    keys = {"unit": ["_file", "_line"]}
    site.configure(**keys).write("1.csv", "x\n1\n2\n3\n").write("2.csv", "x\n4\n").load().move("in", "new")
    site.configure(files="new/*", **keys).write("1.csv", "x\n1\n2\n9\n", "new")
    assert [x for *_, x in settled(site).rows()] == [1, 2, 9, 4]


def test_a_rolling_file_moves_with_its_past(site):
    settings = {"rolling": True, "aggregate": "mean"}
    site.configure(**settings).write("last.csv", "lot,x\nA,1\nB,2\nB,4\n").load().move("in", "arrivals")
    site.configure(files="arrivals/*", **settings).write("last.csv", "lot,x\nB,4\nC,5\n", "arrivals")
    assert (settled(site).rows(), raw_rows(site)) == ([("A", 1), ("B", 3), ("C", 5)], 4)


def test_a_move_that_was_loaded_as_new_files_is_put_right(site):
    """Format 1 did that, and left each file under both paths, with the old one winning."""
    site.write("1.csv", "lot,x\nA,1\nB,2\n").write("2.csv", "lot,x\nC,3\n").load()
    shutil.copytree(site.folder / "in", site.folder / "arrivals")
    site.configure(files=["in/*", "arrivals/*"]).write("1.csv", "lot,x\nA,9\n", "arrivals").load()
    site.configure(files="arrivals/*")
    assert (settled(site).rows(), raw_rows(site)) == ([("A", 9), ("C", 3)], 2)


def test_a_vanished_folder_is_reported_until_it_is_back_and_stops_no_other_source(site):
    site.configure(source_toml("m", files="m/*")).write("1.csv", "lot,x\nA,1\n").write("1.csv", "lot,y\nA,1\n", "m")
    site.load().move("in", "unmounted").write("2.csv", "lot,y\nB,2\n", "m")
    assert "cannot be opened" in folder_notes(site.config, site.warehouse)[0]
    for _ in range(2):
        assert f"the folder {site.folder / 'in'} cannot be opened" in settled(site).refusal
    assert (site.rows(), len(site.rows("m"))) == ([("A", 1)], 2)
    assert settled(site.move("unmounted", "in")).output == ""


def test_an_empty_folder_may_be_a_bare_mount_point(site):
    site.write("1.csv", "lot,x\nA,1\n").load().remove("1.csv").load()
    assert site.output.startswith('s: no file matches "in/*" now')
    assert site.report.refused == ()


@pytest.mark.parametrize("typo", ["in/*.cvs", "on/*.csv"])
def test_each_pattern_must_have_matched(site, typo):
    site.write("1.csv", "lot,x\nA,1\n").load().write("2.csv", "lot,x\nB,1\n").configure(files=["in/*.csv", typo])
    with pytest.raises(ConfigError) as raised:
        site.load()
    assert f'sources.s.files: no file matches "{typo}"' in str(raised.value)
