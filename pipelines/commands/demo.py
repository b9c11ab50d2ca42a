import os
import shlex
import subprocess
from pathlib import Path
from typing import Annotated

import typer

from fabdata.errors import ConfigError

_LATE_DAYS = 3


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("demo"),
) -> None:
    """Simulate a fab, fill its gaps, and compare with the hidden truth."""
    from fabdata.config import load_config
    from fabdata.planning.staleness import Selection
    from fabdata.simulation import simulate_fab
    from fabdata.simulation.scoring import pooled, score_step
    from fabdata.warehouse.connections import Warehouse
    from pipelines.refresh import refresh

    fab = simulate_fab()
    _check_free(folder)
    print(f"Simulated {len(fab.truth['etch']):,} wafers through {len(fab.exports)} steps over {len(fab.days)} days.")
    print("The first run after an install also compiles the sampler, so its first step is slow to start.")
    # In two deliveries, so that late readings arrive for cells that were already estimated.
    for days in (fab.days[:-_LATE_DAYS], fab.days[-_LATE_DAYS:]):
        print(f"\nThe files of {days[0]} to {days[-1]} arrive.")
        try:
            path = fab.write_config(folder)
            fab.write_files(folder, days)
        except OSError as error:
            raise ConfigError(f"Cannot write the demo to {folder}: {error.strerror}. Name another folder.") from None
        config = load_config(path)
        if not refresh(config, Selection()):
            raise typer.Exit(1)

    with Warehouse.of(config).read() as con:
        scores = [score_step(con, config, fab, step) for step in fab.truth]
    print("\nAgainst the true values, which the pipeline never saw:\n")
    print(
        f"{'step':<12}{'estimates':>10}{'error (simple rule = 1)':>26}{'(column mean = 1)':>20}{'in 90% interval':>18}"
    )
    for score in [*scores, pooled(scores)]:
        errors = f"{score.error_vs_simple:>26.2f}{score.relative_error:>20.2f}"
        print(f"{score.step:<12}{score.estimates:>10,}{errors}{score.coverage:>18.1%}")
    print("\nThe simple rule is the product's median, plus an EWMA of the tool's deviations where that does better.")
    print("An interval of a grade or a count, as in inspection, holds whole levels and so covers more than 90%.")

    from quality_checks.report import write_report

    as_typed = subprocess.list2cmdline if os.name == "nt" else shlex.join
    print(f"\nTables:  {config.warehouse}\nDagster: {as_typed(['bbgc', 'ui', '--config', str(path)])}")
    print(f"Report:  {write_report(config)}")


def _check_free(folder: Path) -> None:
    """The demo may be written over itself, and over nothing else."""
    from fabdata.simulation.exports import is_simulated

    taken = [name for name in ("bbgc.toml", "fab.duckdb", "incoming") if (folder / name).exists()]
    if taken and not is_simulated(folder):
        raise ConfigError(
            f"{folder / taken[0]} exists, and is not part of an unedited demo. Name another folder: bbgc demo DIR"
        )
