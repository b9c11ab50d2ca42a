"""What the checks add to a backfill of the simulated fab.

Run: python benchmarks/checks_cost.py [--days N]

One backfill runs on one core with a stopwatch round every call into `quality_checks`, and round Dagster's handling
of the check results. The baseline is the rest of that same run. Two separate runs would differ by more than the
checks cost. Held-out fitting counts as baseline, since the default model needs it for its weights.
"""

import argparse
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from unittest import mock

import bbgc_core
from assets import checks, metadata
from fabdata.config import load_config
from fabdata.planning.staleness import Selection
from fabdata.simulation import simulate_fab
from fabfit import batches, day_fit, plant_run
from pipelines.refresh import refresh
from quality_checks import validation

PARTS = {
    "gap profile and searches": (day_fit, "profile_gaps"),
    "held-out scores": (validation, "_scores", "_newest_held_out"),
    "correlations": (validation, "strongest_links"),
    "Ppk draws": (validation, "capability_draws"),
    "audit of the results": (day_fit, "audit_results"),
    "importing Great Expectations": (plant_run, "import_checks"),
    "suites": (batches, "input_findings", "result_findings", "judge"),
    "writing quality.*": (batches, "store_inputs", "store_results"),
    "plots for the UI": (metadata, "plots"),
}
seconds: Counter[str] = Counter()


@contextmanager
def stopwatch(part: str) -> Iterator[None]:
    began = time.process_time()
    yield
    seconds[part] += time.process_time() - began


def until_consumed(function: Callable[..., Any]) -> Callable[..., Iterator[Any]]:
    def timed(*arguments: Any) -> Iterator[Any]:
        with stopwatch("Dagster's check results"):
            yield from function(*arguments)

    return timed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=90)
    fab = simulate_fab(parser.parse_args().days)
    bbgc_core.impute(fab.truth["cd"][:200].mask(lambda values: values > values.median()))  # Compiling is no baseline.
    with tempfile.TemporaryDirectory() as folder, ExitStack() as patches:
        config = load_config(fab.write(Path(folder), extra="[compute]\nworkers = 1\n"))
        for part, (module, *names) in PARTS.items():
            for name in names:
                patches.enter_context(mock.patch.object(module, name, stopwatch(part)(getattr(module, name))))
        for name in ("step_check_results", "selected"):
            patches.enter_context(mock.patch.object(checks, name, until_consumed(getattr(checks, name))))
        with stopwatch("all"):
            if not refresh(config, Selection()):
                raise SystemExit("The backfill failed.")
    rest = 2 * seconds["all"] - seconds.total()
    del seconds["all"]
    print(f"\n{len(fab.days)} days, {len(config.steps)} steps. Without the checks: {rest:.1f} s of CPU time.")
    for part, spent in [*seconds.most_common(), ("all checks", seconds.total())]:
        print(f"{part:<32}{spent:>7.1f} s{spent / rest:>8.1%}")


if __name__ == "__main__":
    main()
