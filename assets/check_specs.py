"""Which checks each asset has. None is blocking in Dagster's sense, since one bad day would stop its whole run."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import dagster as dg

from assets.keys import PlantNames
from fabdata.config import Config
from fabdata.config.checks import BUILT_IN, Severity, Stage

_ASSET_OF_STAGE: dict[Stage, str] = {
    "before": "missingness",
    "fit": "model",
    "after": "imputed",
    "later": "uncertainty",
}
_MOST_STEPS_WITH_EACH_CHECK = 50
"""Beyond that, an event for each check would add a tenth to a night, and gigabytes to Dagster's history."""


@dataclass(frozen=True)
class ShownCheck:
    """One of Dagster's checks. It stands for one of a step's or, in a large plant, for all of those on one asset."""

    key: dg.AssetCheckKey
    description: str
    severities: dict[str, Severity]
    """By name, of the checks that it stands for."""


def source_check_specs(config: Config, names: PlantNames) -> list[dg.AssetCheckSpec]:
    """The checks on `raw` and `measured`."""
    accepted = [
        dg.AssetCheckSpec("files_accepted", asset=names.asset("raw", name), description="No file stands refused.")
        for name in config.sources
    ]
    matched = [
        dg.AssetCheckSpec(
            "readings_matched",
            asset=names.asset("measured", name),
            description="Every reading belongs to a unit of the step in `units_from`.",
        )
        for name, step in config.steps.items()
        if step.units_from
    ]
    return accepted + matched


def shown_checks(config: Config, names: PlantNames, step: str) -> Iterator[ShownCheck]:
    """The step's checks that are not off, each on the asset of its stage."""
    checks = config.checks.for_step(step)
    descriptions = {name: check.description for name, check in BUILT_IN.items()}
    descriptions |= {own.name: f"The config's own expectation, on the {own.on} rows." for own in checks.expect}
    for stage, asset_stage in _ASSET_OF_STAGE.items():
        asset = names.asset(asset_stage, step)
        active = checks.active(stage)
        if len(config.steps) <= _MOST_STEPS_WITH_EACH_CHECK:
            for name, severity in active.items():
                description = descriptions[name] + (" A partition that fails is withheld." * (severity == "block"))
                yield ShownCheck(dg.AssetCheckKey(asset, name), description, {name: severity})
        elif active:
            listed = ", ".join(f"`{name}`" for name in active)
            yield ShownCheck(dg.AssetCheckKey(asset, "all_checks"), f"Each of these passes: {listed}.", active)


def step_check_specs(
    config: Config, names: PlantNames, step: str, partitions: dg.PartitionsDefinition
) -> list[dg.AssetCheckSpec]:
    """A spec for each of `shown_checks`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec", dg.PreviewWarning)
        return [
            dg.AssetCheckSpec(
                check.key.name,
                asset=check.key.asset_key,
                description=check.description,
                partitions_def=partitions if are_partitioned(config) else None,
            )
            for check in shown_checks(config, names, step)
        ]


def are_partitioned(config: Config) -> bool:
    """A day's fit judges dozens of lots, and an event for each lot and check would take longer than that fit."""
    return config.partitions.by != "lot"
