"""The variables that a step makes of a trace's sensors and phases."""

from collections.abc import Container, Sequence

import numpy as np

from fabdata.config import Config
from fabdata.config.own_names import IN_STEPS
from fabdata.errors import RefusedFileError
from fabdata.names import fold, matches, natural_key
from fabdata.readers import limits

SECONDS = "seconds"


class TraceVariables:
    """`<sensor>_<statistic>_<phase>`, `seconds` and `seconds_<phase>`, as far as the step selects them.

    A position in `names` is -1 for a variable that the step leaves out.

    Raises:
        RefusedFileError: There would be too many, or two of one name.
    """

    def __init__(self, config: Config, step: str, sensors: Sequence[str], phases: Sequence[str]) -> None:
        self.names: list[str] = []
        self.sensors: list[int | None] = []
        """For each of `names`, the position of its sensor. None for the seconds."""
        self._step = config.steps[step]
        self._taken = {*map(fold, config.columns_of(step).labels), *IN_STEPS}
        statistics = config.source_of(step).statistics
        if len(sensors) * len(statistics) * len(phases) > limits.MAX_COLUMNS:
            raise RefusedFileError(
                f"its {len(sensors):,} sensors in {len(phases):,} phases would make more than the limit of "
                f"{limits.MAX_COLUMNS:,} variables. Check `phase`, or list fewer `statistics`."
            )
        in_order = sorted(range(len(phases)), key=lambda at: natural_key(phases[at]))
        self.of_sensors = np.full((len(sensors), len(statistics), len(phases)), -1)
        for at, sensor in enumerate(sensors):
            for kind, statistic in enumerate(statistics):
                for phase in in_order:
                    self.of_sensors[at, kind, phase] = self._add(at, sensor, f"{sensor}_{statistic}", phases[phase])
        self.seconds = self._add(None, SECONDS, SECONDS, "") if phases else -1
        self.seconds_of_phases = np.full(len(phases), -1)
        for phase in in_order:
            if phases[phase]:
                self.seconds_of_phases[phase] = self._add(None, SECONDS, SECONDS, phases[phase])

    def _add(self, at: int | None, sensor: str, stem: str, phase: str) -> int:
        name = f"{stem}_{phase}" if phase else stem
        step = self._step
        is_wanted = step.columns is None or _either_matches(sensor, name, step.columns)
        if not is_wanted or _either_matches(sensor, name, step.exclude):
            return -1
        if fold(name) in self._taken:
            raise RefusedFileError(
                f'two columns of the step would be called "{name}". Rename one with `names`, or list it in `exclude`.'
            )
        self._taken.add(fold(name))
        self.names.append(name)
        self.sensors.append(at)
        return len(self.names) - 1


def is_made_of(variable: str, sensor: str, statistics: Sequence[str]) -> bool:
    """Whether a variable has the name of a statistic of this sensor, which may be a pattern."""
    endings = [f"_{statistic}{phase}" for statistic in statistics for phase in ("", "_*")]
    return any(matches(variable, sensor + ending) for ending in endings)


def sensor_of(variable: str, sensors: Container[str], statistics: Container[str]) -> str | None:
    """Which of `sensors`, as folded names, a variable is a statistic of. None if of none."""
    words = fold(variable).split("_")
    stems = ("_".join(words[:at]) for at in reversed(range(1, len(words))) if words[at] in statistics)
    return next((stem for stem in stems if stem in sensors), None)


def is_of_seconds(variable: str, statistics: Container[str]) -> bool:
    """Whether a variable is the time that a unit took, by its name."""
    first, *others = fold(variable).split("_")
    return first == SECONDS and not any(word in statistics for word in others)


def _either_matches(sensor: str, variable: str, patterns: Sequence[str]) -> bool:
    return any(matches(sensor, pattern) or matches(variable, pattern) for pattern in patterns)
