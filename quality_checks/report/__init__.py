"""`bbgc report`: one HTML file that needs no network. `evidence` reads, `attention` and `sections` choose and word."""

from quality_checks.report.page import write_report

__all__ = ["write_report"]
