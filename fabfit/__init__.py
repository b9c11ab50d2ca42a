"""What the partitioned assets do, in plain Python: this joins the warehouse, the model and the checks.

Nothing here imports Dagster, so fit workers and `bbgc export` do not pay for it.
"""
