"""Dagster's names for the user's sources, steps and lots, which may hold characters that Dagster refuses."""

import hashlib
import re
import unicodedata
from urllib.parse import unquote

import dagster as dg

from fabdata.names import percent_encoded


def dagster_name(name: str) -> str:
    """The name itself if Dagster accepts it; else its ASCII likeness, with a digest that keeps it distinct."""
    if re.fullmatch(r"[A-Za-z0-9_]+", name):
        return name
    likeness = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall(r"[A-Za-z0-9]+", likeness)
    return "_".join([*words, hashlib.sha256(name.encode()).hexdigest()[:6]])


def asset_key(stage: str, name: str) -> dg.AssetKey:
    """`stage` is raw (with a source's name), or measured, missingness, model, imputed or uncertainty (a step's)."""
    return dg.AssetKey([stage, dagster_name(name)])


def kinds_of(stage: str) -> set[str]:
    """The graph titles a node with the last part of its key, so only this badge tells a step's assets apart."""
    return {stage}


def to_dagster_key(partition: str) -> str:
    """Percent-encodes what Dagster's partition selectors would take for syntax, or would trim."""
    troublesome = r'[%|,\[\]"\\\x00-\x1f\x7f]|\.(?=\.)|^[\s.]|[\s.]\Z'
    return percent_encoded(partition, troublesome)


def from_dagster_key(key: str) -> str:
    """The partition's own name: the inverse of `to_dagster_key`."""
    return unquote(key)


def as_markdown(text: str) -> str:
    """Descriptions are Markdown, in which a user's name must not become a link, an image or emphasis."""
    return re.sub(r"([\\`*\[\]<>&~|]|\b_|_\b)", r"\\\1", text)
