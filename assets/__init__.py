"""Dagster assets and checks, built from the config."""
