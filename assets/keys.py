"""Dagster's names for the user's sources, steps and lots, which may hold characters that Dagster refuses."""

import hashlib
import re
import unicodedata
from dataclasses import dataclass
from urllib.parse import unquote

import dagster as dg

from fabdata.names import percent_encoded

STAGES = ("missingness", "model", "imputed", "uncertainty")
"""A step's partitioned assets, upstream ones first. Before them come `raw` and `measured`."""


def dagster_name(name: str) -> str:
    """The name itself if Dagster accepts it; else its ASCII likeness, with a digest that keeps it distinct."""
    if re.fullmatch(r"[A-Za-z0-9_]+", name):
        return name
    likeness = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    words = re.findall(r"[A-Za-z0-9]+", likeness)
    return "_".join([*words, hashlib.sha256(name.encode()).hexdigest()[:6]])


@dataclass(frozen=True)
class PlantNames:
    """What a plant's definitions are called. The default is for a plant that has a code location to itself."""

    prefix: tuple[str, ...] = ()
    embedded: bool = False
    """Whether they stand beside a user's, whose names they must not take."""

    def asset(self, stage: str, name: str) -> dg.AssetKey:
        """`stage` is raw (with a source's name), or one of the others (with a step's)."""
        return dg.AssetKey([*self.prefix, stage, dagster_name(name)])

    def group(self, stage: str, step: str) -> str:
        """The graph titles an asset with the last part of its key, so only a group of its own can name its stage."""
        return "/".join([*map(dagster_name, self.prefix), dagster_name(step), stage])

    def of(self, name: str) -> str:
        """The name of a job, op, schedule, sensor, resource or set of partitions."""
        return "_".join(["bbgc", *map(dagster_name, self.prefix), name]) if self.embedded else name

    def step_op(self, step: str) -> str:
        """The op that makes the step's partitioned assets."""
        return self.of(f"impute_{dagster_name(step)}")

    @property
    def job(self) -> str:
        return self.of("refresh")

    @property
    def request(self) -> str:
        return self.of("request")

    @property
    def lots(self) -> str:
        return self.of("lots")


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
