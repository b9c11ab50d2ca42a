"""Dagster definitions and the `bbgc` command."""
