"""Which checks each asset has. None is blocking in Dagster's sense, since one bad day would stop its whole run."""

import warnings

import dagster as dg

from assets.keys import PlantNames
from fabdata.config import Config
from fabdata.config.checks import BUILT_IN, Stage

ASSET_OF_STAGE: dict[Stage, str] = {
    "before": "missingness",
    "fit": "model",
    "after": "imputed",
    "later": "uncertainty",
}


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


def step_check_specs(
    config: Config, names: PlantNames, step: str, partitions: dg.PartitionsDefinition
) -> list[dg.AssetCheckSpec]:
    """The step's checks that are not off, each on the asset of its stage."""
    checks = config.checks.for_step(step)
    descriptions = {name: check.description for name, check in BUILT_IN.items()}
    descriptions |= {own.name: f"The config's own expectation, on the {own.on} rows." for own in checks.expect}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Specifying a partitions_def on an AssetCheckSpec", dg.PreviewWarning)
        return [
            dg.AssetCheckSpec(
                name,
                asset=names.asset(asset, step),
                description=descriptions[name] + (" A partition that fails is withheld." * (severity == "block")),
                partitions_def=partitions if are_partitioned(config) else None,
            )
            for stage, asset in ASSET_OF_STAGE.items()
            for name, severity in checks.active(stage).items()
        ]


def are_partitioned(config: Config) -> bool:
    """A day's fit judges dozens of lots, and an event for each lot and check would take longer than that fit."""
    return config.partitions.by != "lot"
