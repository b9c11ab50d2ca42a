"""Loads files into `raw`, and works out what each says of each step.

    arrivals        which files are new or changed
    readers         file > table of text, which `raw` keeps
    interpretation  table + config > one piece a step, and the rejected lines
    fabdata.measured  pieces, later file over earlier > one row a unit

A changed config redoes the interpretation from `raw`, so it needs no file.
"""

from fabdata.loading.arrivals import has_new_files, matching_files
from fabdata.loading.load import LoadReport, apply_config, load_sources

__all__ = ["LoadReport", "apply_config", "has_new_files", "load_sources", "matching_files"]
