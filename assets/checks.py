"""Shows the verdicts that the warehouse holds as Dagster checks.

None is blocking in Dagster's sense: a run has one result for its whole range, so one bad day would stop them all.
A partition is withheld where it is written instead. They are reported as evaluations, since Dagster cannot make one
from an `AssetCheckResult` in a run that finds its own partitions.
"""

from collections.abc import Collection, Iterator, Mapping

import dagster as dg

from assets.keys import asset_key
from fabdata.config import Config
from fabdata.config.checks import BUILT_IN, Stage
from fabdata.loading import LoadReport
from fabdata.names import counted
from fabdata.sql import Connection
from fabdata.warehouse.quality_rows import Verdict
from fabdata.warehouse.quality_tables import blocked_partitions, stored_verdicts
from fabdata.warehouse.rejects import reject_counts

_ASSET_OF_STAGE: dict[Stage, str] = {
    "before": "missingness",
    "fit": "model",
    "after": "imputed",
    "later": "uncertainty",
}
_MOST_FINDINGS = 20


def source_check_specs(config: Config) -> list[dg.AssetCheckSpec]:
    """The checks on `raw` and `measured`."""
    accepted = [
        dg.AssetCheckSpec("files_accepted", asset=asset_key("raw", name), description="No file stands refused.")
        for name in config.sources
    ]
    matched = [
        dg.AssetCheckSpec(
            "readings_matched",
            asset=asset_key("measured", name),
            description="Every reading belongs to a unit of the step in `units_from`.",
        )
        for name, step in config.steps.items()
        if step.units_from
    ]
    return accepted + matched


def source_check_results(con: Connection, config: Config, loaded: LoadReport) -> Iterator[dg.AssetCheckEvaluation]:
    """A result for each of `source_check_specs`, after this load."""
    for name in config.sources:
        refused = [refusal.message for refusal in loaded.refused if refusal.source == name]
        yield _result(asset_key("raw", name), "files_accepted", refused, dg.AssetCheckSeverity.ERROR)
    rejects = reject_counts(con, config)
    for name, step in config.steps.items():
        if step.units_from:
            unmatched = [
                f"No unit of {step.units_from} matches {counted(count.rows, 'row')}; see the table quality.rejects."
                for count in rejects
                if (count.step, count.reason) == (name, "unmatched")
            ]
            yield _result(asset_key("measured", name), "readings_matched", unmatched, dg.AssetCheckSeverity.WARN)


def step_check_specs(config: Config, step: str) -> list[dg.AssetCheckSpec]:
    """The step's checks that are not off, each on the asset of its stage."""
    checks = config.checks.for_step(step)
    descriptions = {name: check.description for name, check in BUILT_IN.items()}
    descriptions |= {own.name: f"The config's own expectation, on the {own.on} rows." for own in checks.expect}
    return [
        dg.AssetCheckSpec(
            name,
            asset=asset_key(asset, step),
            description=descriptions[name] + (" A partition that fails is withheld." if severity == "block" else ""),
        )
        for stage, asset in _ASSET_OF_STAGE.items()
        for name, severity in checks.active(stage).items()
    ]


def step_check_results(
    con: Connection, config: Config, step: str, partitions: Collection[str]
) -> Iterator[dg.AssetCheckEvaluation]:
    """Over these partitions. A check that still withholds another one does not turn green because of them."""
    verdicts: dict[str, list[Verdict]] = {}
    for verdict in stored_verdicts(con, step, {*partitions, *blocked_partitions(con, step)}):
        if verdict.partition in partitions or (verdict.severity == "block" and not verdict.passed):
            verdicts.setdefault(verdict.check_name, []).append(verdict)
    for stage, asset in _ASSET_OF_STAGE.items():
        for name, severity in config.checks.for_step(step).active(stage).items():
            if judged := verdicts.get(name):  # A check that judged nothing has not passed.
                findings = [f"{verdict.partition}: {verdict.message}" for verdict in judged if not verdict.passed]
                level = dg.AssetCheckSeverity.ERROR if severity == "block" else dg.AssetCheckSeverity.WARN
                counts = {"partitions judged": len(judged), "partitions failing": len(findings)}
                yield _result(asset_key(asset, step), name, findings, level, counts)


def selected(
    context: dg.AssetExecutionContext, results: list[dg.AssetCheckEvaluation]
) -> list[dg.AssetCheckEvaluation]:
    """Those of the results that this run was asked for."""
    wanted = {(key.asset_key, key.name) for key in context.selected_asset_check_keys}
    return [result for result in results if (result.asset_key, result.check_name) in wanted]


def _result(
    asset: dg.AssetKey,
    name: str,
    findings: list[str],
    level: dg.AssetCheckSeverity,
    counts: Mapping[str, int] | None = None,
) -> dg.AssetCheckEvaluation:
    shown = {"findings": dg.MetadataValue.text("\n".join(findings[-_MOST_FINDINGS:]))} if findings else {}
    return dg.AssetCheckEvaluation(
        passed=not findings, asset_key=asset, check_name=name, severity=level, metadata={**shown, **(counts or {})}
    )
