"""A backtest as one HTML page, in the report's style, that loads nothing and runs no script."""

from collections.abc import Sequence
from importlib.resources import files

import jinja2
from markupsafe import Markup

from fabfit.backtest import summary
from fabfit.backtest.run import Backtest, StepScores
from quality_checks.charts.canvas import STYLE
from quality_checks.charts.thinning import thinning_charts


def render_page(backtest: Backtest, steps: Sequence[StepScores]) -> str:
    """The page's text, in which all that the user wrote is escaped."""
    sections = [
        {
            "step": scores.trial.replay.step,
            "conditions": list(summary.conditions(backtest, scores.trial)),
            "charts": thinning_charts(
                scores.overall, scores.by_variable, backtest.config.model_for(scores.trial.replay.step).interval
            ),
            "overall": summary.step_table(scores),
            "by_variable": summary.variable_table(scores),
            "caveats": list(summary.caveats(scores)),
        }
        for scores in steps
    ]
    style = files("quality_checks.report").joinpath("page.css").read_text(encoding="utf-8")
    template = jinja2.Template(
        files(__package__).joinpath("page.jinja").read_text(encoding="utf-8"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return template.render(
        plant=backtest.config.folder.resolve().name,
        sections=sections,
        left_out=backtest.left_out,
        key=summary.KEY,
        style=Markup(style + STYLE),
    )
