"""Dagster's assets and checks, built from the config.

`sources` and `steps` define them. Every process of the user's Dagster does that, so they import neither pandas nor
DuckDB. What their ops do is in `load_op` and `step_op`, which are imported when one runs.
"""
