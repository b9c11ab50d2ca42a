"""A share that is not mounted must not pass for a quiet night."""

from tests.plant import call_bbgc


def test_status_run_and_report_name_the_folder_and_the_results_stay(three_days):
    plant = three_days
    before = plant.results()
    incoming = plant.folder / "in"
    unmounted = incoming.rename(plant.folder / "unmounted")
    for command, code in (("status", 0), ("run", 1), ("run", 1), ("status", 0)):
        outcome = call_bbgc(command, "--config", plant.path)
        assert outcome.code == code, outcome.output
        assert f"{incoming} cannot be opened" in outcome.output
        assert "up to date" not in outcome.output
    plant.bbgc("report")
    assert "cannot be opened" in (plant.folder / "report.html").read_text(encoding="utf-8")
    assert plant.results() == before

    unmounted.rename(incoming)
    assert "up to date" in plant.run()
