import re

from tests.plant import day, tool_rows


def test_a_long_route_is_summed_up_and_its_worst_steps_are_named(two_steps, monkeypatch):
    plant = two_steps
    in_full = plant.bbgc("status")
    monkeypatch.setattr("pipelines.status._MOST_STEPS", 1)
    with plant.warehouse.write() as con:
        con.execute("UPDATE models.partitions SET error_vs_simple = if(step = 'cd', 1.2, 0.6)")
    said = plant.bbgc("status")
    assert re.search(r"blocked\n2 steps +6 +0 +0 +0 +0\n", said) and "Everything is up to date." in said
    assert "0.90 of the simple rule's. It is worse than that rule in 1. The highest:\ncd: " in said
    assert plant.bbgc("status", "--all").split("\n\n")[:2] == in_full.split("\n\n")[:2]

    plant.write("tools_3", tool_rows(3)).run("--partition", day(0))
    with plant.warehouse.write() as con:
        failure = "status = 'failed', message = 'no room'"
        con.execute(f"UPDATE models.partitions SET {failure} WHERE step = 'cd' AND partition = '{day(1)}'")
    said = plant.bbgc("status")
    assert re.search(r"\ncd +2 +0 +1 +1 +0\n1 other step +3 +0 +1 +0 +0\n", said)
    assert f"cd: {day(1)} failed: no room.\ncd and etch: {day(3)} missing: " in said
