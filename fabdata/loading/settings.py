"""Digests of a source's settings. They are stored, so defaults are left out: a new key must change nothing."""

import hashlib
import json

from fabdata.config import Config
from fabdata.config.sources import Dialect


def dialect_digest(config: Config, source: str) -> str:
    """Of all that decides how a file is cut into columns. When it changes, the files at hand are read again."""
    dialect = config.sources[source].model_dump(include=set(Dialect.model_fields), exclude_defaults=True)
    dialect |= config.sources[source].model_dump(include={"query", "changed"}, exclude_defaults=True)
    return _digest([dialect, sorted({column for _, column in config.named_columns(source)})])


def settings_digest(config: Config, source: str) -> str:
    """Of all that decides what a file's text means. When it changes, `raw` is interpreted again."""
    steps = {
        name: [
            step.model_dump(include={"columns", "exclude", "where", "units_from"}, exclude_defaults=True),
            {variable: known.valid for variable, known in step.variables.items()},
            config.columns_of(name).labels,
            list(config.own_labels(name).items()),
        ]
        for name, step in config.steps_of(source).items()
    }
    own = config.sources[source].model_dump(exclude={"files", "url_env"}, exclude_defaults=True)
    settings = [own, steps, config.partitions.timezone]
    if config.sources[source].every:
        settings.append(config.partitions.day_starts.isoformat())
    if followers := config.steps_during(source):
        settings.append({step: during.model_dump(exclude_defaults=True) for step, during in followers.items()})
    return _digest(settings)


def _digest(settings: object) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]
