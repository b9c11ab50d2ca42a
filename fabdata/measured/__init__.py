"""`measured.<step>`: one row a unit, merged from what each file says of it."""

from fabdata.measured.build import MeasuredReport, build_measured

__all__ = ["MeasuredReport", "build_measured"]
