"""The public surface is exactly what the surface-*.txt files list. Lines may be added, never changed or removed.

Tables are pinned by the released warehouses.
"""

import dataclasses
import inspect
import typing
from pathlib import Path

import pydantic
import typer

import bbgc_core
from fabdata.config import Config
from pipelines.cli import app


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"bbgc {name}"
        for parameter in command.params:
            yield from (f"bbgc {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def config_keys(annotation, path):
    if inspect.isclass(annotation) and issubclass(annotation, pydantic.BaseModel):
        for name, field in annotation.model_fields.items():
            yield f"{path}.{field.alias or name}"
            yield from config_keys(field.annotation, f"{path}.{field.alias or name}")
    for argument in typing.get_args(annotation):
        yield from config_keys(argument, f"{path}.*" if typing.get_origin(annotation) is dict else path)


def signature(name, function):
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else position
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        if parameter.name != "self":
            yield f"{name}({place}: {parameter.name}{default})"


def python_names():
    for name in bbgc_core.__all__:
        thing = getattr(bbgc_core, name)
        if inspect.isfunction(thing) or name == "BBGCImputer":
            yield from signature(f"python {name}", thing)
        yield f"python {name}"
        if dataclasses.is_dataclass(thing):
            yield from (f"python {name}.{field.name}" for field in dataclasses.fields(thing))
        for own in vars(thing) if inspect.isclass(thing) else ():
            if not own.startswith("_"):
                member, full = getattr(thing, own), f"python {name}.{own}"
                yield from signature(full, member) if callable(member) else [full]


def test_the_public_surface_is_as_listed():
    listed = [line for file in Path(__file__).parent.glob("surface-*.txt") for line in file.read_text().splitlines()]
    assert sorted({*commands(), *config_keys(Config, "config"), *python_names()}) == sorted(listed)
