"""Holds the config's `strata` against the labels that its steps have."""

from collections.abc import Iterable

from fabdata.config import Config
from fabdata.errors import ConfigError
from fabdata.names import fold, suggest


def check_strata(config: Config) -> None:
    """Raises ConfigError for a name that is not a group: of its step, or under [model] of any step."""
    groups = {step: _groups_of(config, step) for step in config.steps}
    _check("model.strata", config.model.strata or (), [name for names in groups.values() for name in names])
    for step, settings in config.steps.items():
        _check(f"steps.{step}.model.strata", settings.model.strata or (), groups[step])


def _groups_of(config: Config, step: str) -> list[str]:
    columns = config.columns_of(step)
    return [*columns.groups, *filter(None, [columns.lot])]


def _check(key: str, strata: Iterable[str], groups: list[str]) -> None:
    for name in strata:
        if fold(name) not in map(fold, groups):
            raise ConfigError(
                f'{key}: "{name}" is not one of the `groups`. Add it to those of its source, or correct it. '
                + suggest(name, groups)
            )
