"""The report's key charts, for the Dagster UI."""

from fabdata.config import Config
from fabdata.warehouse import quality_queries as queries
from fabdata.warehouse.connections import Warehouse
from quality_checks.charts.evidence import pooled_held_out_chart
from quality_checks.charts.runs import run_charts
from quality_checks.charts.units import gap_map
from quality_checks.recent import RECENT_DAYS, read_recent

_UNITS = 500
_CHARTED_UNITS = 200


def key_plots(config: Config, warehouse: Warehouse, step: str) -> dict[str, dict[str, str]]:
    """{stage: {title: an image in Markdown}}, of the step's newest results. Empty if it has none."""
    with warehouse.read() as con:
        if not (days := queries.checked_days(con, step, RECENT_DAYS)):
            return {}
        recent = read_recent(con, config, step, days[-1], _UNITS)
        held_out = queries.held_out_cells(con, step, days[0])
    if recent is None:
        return {}
    charts = {
        "missingness": ("missingness map", gap_map(recent)),
        "model": ("held-out readings", pooled_held_out_chart(held_out)),
        "imputed": ("run chart", run_charts(recent, recent.by_interest()[0], _CHARTED_UNITS)[0]),
    }
    return {stage: {title: chart.as_markdown()} for stage, (title, chart) in charts.items() if chart}
