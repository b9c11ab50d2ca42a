import shlex
from pathlib import Path
from typing import Annotated

import typer

from fabdata.errors import ConfigError


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path("demo"),
) -> None:
    """Simulate a fab, fill its gaps, and compare with the hidden truth."""
    from fabdata.config import load_config
    from fabdata.planning.staleness import Selection
    from fabdata.simulation import simulate_fab
    from fabdata.simulation.scoring import score_step
    from fabdata.warehouse.connections import Warehouse
    from pipelines.refresh import refresh

    fab = simulate_fab()
    _check_free(folder)
    try:
        path = fab.write(folder)
    except OSError as error:
        raise ConfigError(f"Cannot write the demo to {folder}: {error.strerror}. Name another folder.") from None
    print(f"Simulated {len(fab.truth['etch']):,} wafers through {len(fab.truth)} steps over {len(fab.days)} days.")
    print("The first run after an install also compiles the sampler, so its first step is slow to start.")
    config = load_config(path)
    if not refresh(config, Selection()):
        raise typer.Exit(1)

    with Warehouse.of(config).read() as con:
        scores = [score_step(con, fab, step) for step in config.step_order]
    total = sum(score.estimates for score in scores)
    print("\nAgainst the true values, which the pipeline never saw:\n")
    print(f"{'step':<12}{'estimates':>10}{'error (column mean = 1)':>26}{'inside the 90% interval':>26}")
    for score in scores:
        print(f"{score.step:<12}{score.estimates:>10,}{score.relative_error:>26.2f}{score.coverage:>26.1%}")
    mean_error = sum(score.relative_error * score.estimates for score in scores) / total
    coverage = sum(score.coverage * score.estimates for score in scores) / total
    print(f"{'all':<12}{total:>10,}{mean_error:>26.2f}{coverage:>26.1%}")
    print("\nAn interval of a grade or a count, as in inspection, holds whole levels and so covers more than 90%.")

    from quality_checks.report import write_report

    print(f"\nTables:  {config.warehouse}\nDagster: bbgc ui --config {shlex.quote(str(path))}")
    print(f"Report:  {write_report(config)}")


def _check_free(folder: Path) -> None:
    """The demo may be written over itself, and over nothing else."""
    from fabdata.simulation.exports import is_simulated

    taken = [name for name in ("bbgc.toml", "fab.duckdb", "incoming") if (folder / name).exists()]
    if taken and not is_simulated(folder):
        raise ConfigError(
            f"{folder / taken[0]} exists, and is not part of an unedited demo. Name another folder: bbgc demo DIR"
        )
