from assets.pace import Pace


def test_a_slow_start_does_not_count_towards_the_time_left(monkeypatch):
    pace, said = Pace(64), []
    for now in (500, 502, 504, 506):
        monkeypatch.setattr("assets.pace.time.monotonic", lambda now=now: now)
        pace.fit_ended()
        said.append(pace.time_left())
    assert said == ["", "", "", "; about 0:02:00 left"]
