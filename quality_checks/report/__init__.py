"""`bbgc report`: one HTML file that needs no network.

`alarms`, `summary` and `evidence` read more and more about a step, and `attention` and `sections` choose and word it.
`actions` lists what is under Act, for alerts.
"""

from quality_checks.report.page import write_report

__all__ = ["write_report"]
