"""Turns a trace's many samples a unit into one row a unit.

`samples` holds them as they were read, `timeline` puts them in order, `statistics` sums up one sensor, and `summary`
makes the row. Each file is summarised as it is loaded (`gathering`), a large one in `sections`. A unit that lies in
several files, or that `during` supplies (`visits`), is summarised from `raw` by `fabdata.measured`.

The sums are NumPy's and not DuckDB's, whose threads add in any order: a rebuild must give the same bits.
"""
