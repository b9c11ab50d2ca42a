"""Saves a fit as a zip of arrays and JSON. Loading builds this package's own dataclasses, and runs nothing else."""

import dataclasses
import io
import json
import os
import sys
import zipfile
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from bbgc_core.former_modules import RENAMED_CLASSES

# A file names each dataclass and field. A field that is added needs a default, which is what older files get.
_FORMAT = 3
_PACKAGE = __name__.partition(".")[0]
Saved = TypeVar("Saved")


def save(path: str | os.PathLike[str], fitted: Any) -> None:
    """Writes a dataclass of this package, whole or not at all. Raises ValueError if it holds what cannot be saved."""
    files: dict[str, bytes] = {}
    outline = json.dumps({"format": _FORMAT, "fit": _encode(fitted, files, {})})
    unfinished = Path(f"{os.fspath(path)}.{os.getpid()}.part")
    try:
        with zipfile.ZipFile(unfinished, "w") as archive:
            for name, content in {"outline.json": outline.encode(), **files}.items():
                archive.writestr(name, content)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)


def load(path: str | os.PathLike[str], kind: type[Saved]) -> Saved:
    """Reads what `save` wrote, in this format or an earlier one. Raises ValueError unless that was a `kind`."""
    try:
        with zipfile.ZipFile(path) as archive:
            outline = json.loads(archive.read("outline.json"))
            version = outline["format"]
            fitted = _decode(outline["fit"], archive) if version <= _FORMAT else None
    except (zipfile.BadZipFile, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is not a fit saved by bbgc, or is damaged: {error}") from None
    if version > _FORMAT:
        raise ValueError(f"{path} has format {version}, and this bbgc reads up to {_FORMAT}. Upgrade bbgc.")
    if not isinstance(fitted, kind):
        raise ValueError(f"{path} holds another kind of fit. Load it with the class that saved it.")
    return fitted


def _encode(thing: Any, files: dict[str, bytes], written: dict[int, tuple[Any, str]]) -> Any:
    """`written` keeps an array that several parts share from being stored twice."""

    def encode_all(things: Any) -> list[Any]:
        return [_encode(part, files, written) for part in things]

    def stored(write: Any) -> str:
        if id(thing) not in written:
            write(buffer := io.BytesIO())
            written[id(thing)] = thing, str(len(files))
            files[str(len(files))] = buffer.getvalue()
        return written[id(thing)][1]

    if isinstance(thing, np.generic):
        thing = thing.item()
    if thing is None or isinstance(thing, bool | int | float | str):
        return thing
    if isinstance(thing, list | tuple):
        return {"list" if isinstance(thing, list) else "tuple": encode_all(thing)}
    if isinstance(thing, dict):
        return {"dict": encode_all(thing.items())}
    if isinstance(thing, np.ndarray):
        return {"array": stored(lambda buffer: np.save(buffer, thing, allow_pickle=False))}
    if isinstance(thing, pd.MultiIndex):
        return {"levels": encode_all([thing.get_level_values(level) for level in range(thing.nlevels)])}
    if isinstance(thing, pd.Index):
        return {"index": encode_all([thing.tolist() if thing.dtype == object else pd.Series(thing.array), thing.name])}
    if isinstance(thing, pd.Series):
        return {"series": stored(thing.to_frame("values").to_parquet)}
    if isinstance(thing, pd.DataFrame):
        bare = thing.set_axis([str(j) for j in range(thing.shape[1])], axis=1).reset_index(drop=True)
        return {"frame": [stored(bare.to_parquet), *encode_all([thing.index, thing.columns])]}
    if dataclasses.is_dataclass(thing):
        fields = {field.name: getattr(thing, field.name) for field in dataclasses.fields(thing)}
        return {"class": encode_all([type(thing).__name__, fields])}
    raise ValueError(f"{thing!r} cannot be saved. Use text, numbers or one kind of time for an index or names.")


def _classes() -> dict[str, Any]:
    modules = [module for name, module in list(sys.modules.items()) if name.startswith(f"{_PACKAGE}.")]
    things = (thing for module in modules for thing in vars(module).values() if isinstance(thing, type))
    return {
        kind.__name__: kind
        for kind in things
        if dataclasses.is_dataclass(kind) and kind.__module__.startswith(_PACKAGE)
    }


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if not isinstance(node, dict):
        return node
    [(kind, content)] = node.items()
    if kind == "array":
        return np.load(io.BytesIO(archive.read(content)), allow_pickle=False)
    if kind == "series":
        return pd.read_parquet(io.BytesIO(archive.read(content)))["values"]
    parts = [_decode(part, archive) for part in content]
    if kind == "frame":
        bare = pd.read_parquet(io.BytesIO(archive.read(parts[0])))
        return bare.reindex(range(len(parts[1]))).set_axis(parts[1]).set_axis(parts[2], axis=1)
    if kind == "index":
        return pd.Index(parts[0], getattr(parts[0], "dtype", object), tupleize_cols=False).rename(parts[1])
    if kind == "class":
        name, fields = parts
        return _classes()[RENAMED_CLASSES.get(name, name)](**fields)
    return {"list": list, "tuple": tuple, "dict": dict, "levels": pd.MultiIndex.from_arrays}[kind](parts)
