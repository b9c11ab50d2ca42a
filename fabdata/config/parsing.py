"""Finds and parses the config, and words what is wrong with it."""

import codecs
import os
import tomllib
import typing
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import BaseModel, ValidationError

from fabdata.config.operations import Alerts
from fabdata.config.plant import Config
from fabdata.config.sources import FileSettings
from fabdata.errors import ConfigError
from fabdata.names import suggest


def load_config(path: Path | str | None = None) -> Config:
    """Reads `path`, else $BBGC_CONFIG, else ./bbgc.toml. No other file is opened.

    Raises:
        ConfigError: It is missing, is not TOML, or has a wrong key or value. The message names each.
    """
    file = _located(path)
    try:
        content = file.read_bytes()
        text = content.decode(_encoding_of(content))
    except FileNotFoundError:
        raise ConfigError(
            f"There is no config at {file}. Write one with `bbgc init FILE...`, or name yours with --config."
        ) from None
    except OSError as error:
        raise ConfigError(f"Cannot read the config {file}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{file}, line {line}: this is not UTF-8. Save the file as UTF-8.") from None
    return parse_config(text, file)


class AlertSettings(NamedTuple):
    config: Path
    warehouse: Path
    urls_env: str


def alert_settings_of(path: Path | str | None) -> AlertSettings | None:
    """What can be made out, line by line, of a config that `load_config` refuses. None unless it has `urls_env`."""
    file = _located(path)
    try:
        content = file.read_bytes()
    except OSError:
        return None
    section = ""
    found = {}
    for line in content.decode(_encoding_of(content), errors="replace").splitlines():
        with suppress(tomllib.TOMLDecodeError):
            for key, value in tomllib.loads(line).items():
                if line.lstrip().startswith("["):
                    section = key
                elif isinstance(value, str):
                    found[section, key] = value
    try:
        alerts = Alerts(urls_env=found.get(("alerts", "urls_env"), ""))
    except ValidationError:
        return None
    warehouse = Path(found.get(("", "warehouse"), Config.model_fields["warehouse"].default)).expanduser()
    return AlertSettings(file, file.parent / warehouse, alerts.urls_env)


def _located(path: Path | str | None) -> Path:
    return Path(path or os.environ.get("BBGC_CONFIG") or "bbgc.toml").expanduser().resolve()


def _encoding_of(content: bytes) -> str:
    return "utf-16" if content.startswith(codecs.BOM_UTF16_LE) else "utf-8-sig"


def parse_config(text: str, path: Path) -> Config:
    """The config that `text` would be if it were saved at `path`. Raises `ConfigError` as `load_config` does."""
    try:
        document = tomllib.loads(text)
        _check_no_escapes_in_paths(document, path)
        return Config.model_validate(document, context={"path": path.resolve()})
    except tomllib.TOMLDecodeError as error:
        backslashes = " In a path, write / for \\." if "\\" in text else ""
        raise ConfigError(f"{path} is not valid TOML: {error}.{backslashes}") from None
    except ValidationError as error:
        raise ConfigError(_describe_problems(error, Config, f"{path}")) from None


def _check_no_escapes_in_paths(document: Mapping[str, Any], path: Path) -> None:
    r"""TOML reads the Windows path "in\tools.csv" with a tab in it, and that would match no file."""
    entries = {"warehouse": document.get("warehouse")}
    if isinstance(sources := document.get("sources"), dict):
        entries |= {f"sources.{name}.files": own.get("files") for name, own in sources.items() if isinstance(own, dict)}
    for key, value in entries.items():
        for text in value if isinstance(value, list) else [value]:
            if isinstance(text, str) and set(text) & set("\b\t\n\f\r"):
                raise ConfigError(f"{path}: {key}: {text!r} holds a control character. In a path, write / for \\.")


def _describe_problems(error: ValidationError, model: type[BaseModel], where: str) -> str:
    found = error.errors()
    # A misspelt key is also a missing one, and the hint says more.
    misspelt = {problem["loc"][:-1] for problem in found if problem["type"] == "extra_forbidden"}
    found = [problem for problem in found if problem["type"] != "missing" or problem["loc"][:-1] not in misspelt]
    if any(problem["loc"][:1] == ("sources",) for problem in found):
        found = [problem for problem in found if problem["loc"] != ("steps",)]
    problems = list(dict.fromkeys(_describe(problem, model) for problem in found))
    return f"{where}: {problems[0]}" if len(problems) == 1 else "\n  ".join([f"{where}:", *problems])


def _describe(problem: Mapping[str, Any], model: type[BaseModel]) -> str:
    place = [part for part in problem["loc"] if isinstance(part, str) and not part.startswith("<")]
    key = ".".join(place)
    if problem["type"] == "extra_forbidden":
        return f"unknown key {key}. {suggest(place[-1], _keys_at(model, place[:-1]))}"
    if problem["type"] == "missing":
        return f"{key} is required."
    if problem["type"] == "too_short":
        return f"{key} is empty. Give it at least one entry."
    if place[:2] == ["alerts", "urls_env"] and problem["type"] != "value_error":  # Its value may hold a secret.
        return f"{key}: give the name of one environment variable, and put the URLs in that."
    if problem["type"] == "value_error":
        message = str(problem["ctx"]["error"])
    else:
        wording = problem["msg"].replace("Input should", "it should").replace("valid tuple", "list")
        message = f"{wording}, not {problem['input']!r}"
    message += "" if message.endswith((".", "?")) else "."
    return f"{key}: {message}" if key else message


def _keys_at(model: type[BaseModel], place: list[str]) -> list[str]:
    """The keys of the section at `place`. Parts that are the user's own names lead nowhere, and are passed over."""
    by_name = False
    for part in place:
        if by_name:
            by_name = False
        elif part in model.model_fields:
            annotation = model.model_fields[part].annotation
            by_name = typing.get_origin(annotation) is dict
            model = next(_models_in(annotation), model)
    return [field.alias or name for name, field in model.model_fields.items()]


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models_in(argument)


def parse_file_settings(assignments: Iterable[str]) -> FileSettings:
    """Settings from the command line, each KEY=VALUE with the value as in a config. Text needs no quotes.

    Raises:
        ConfigError: A key is unknown, or its value is wrong.
    """
    document = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise ConfigError(f'--set: write KEY=VALUE, such as date_order=dmy, not "{assignment}".')
        try:
            document[key.strip()] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            document[key.strip()] = value
    try:
        return FileSettings.model_validate(document)
    except ValidationError as error:
        raise ConfigError(_describe_problems(error, FileSettings, "--set")) from None
