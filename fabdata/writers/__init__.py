"""Writes a table as CSV, TSV, Parquet or xlsx. Numbers keep every bit, and text stays text."""

from fabdata.uncertainty_files import uncertainty_path
from fabdata.writers.files import check_output, write_outputs
from fabdata.writers.output import Output
from fabdata.writers.text import Punctuation

__all__ = ["Output", "Punctuation", "check_output", "uncertainty_path", "write_outputs"]
