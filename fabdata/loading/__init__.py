"""Loads files into `raw`, and works out what each says of each step. A reading has three forms on its way:

    TextTable       a file's cells as text, from `fabdata.readers`. `raw` keeps it
    Numbers         a column's values, and what kind of gap each other cell is
    UnitReadings    a row for each unit of a step, from `interpretation`. `stored_readings` keeps one for each file,
                    and `fabdata.measured` merges them into another of the same form

`backlog` finds what there is to do, and `source_load` does it. A changed config is applied to `raw`, so it needs no
file. `moves` and `renames` see to it that the rows of archived files outlast a moved folder or a renamed source.
"""

from fabdata.loading.backlog import folder_notes, has_new_files, new_arrivals
from fabdata.loading.incoming import matching_files
from fabdata.loading.load import LoadReport, apply_config, load_sources

__all__ = [
    "LoadReport",
    "apply_config",
    "folder_notes",
    "has_new_files",
    "load_sources",
    "matching_files",
    "new_arrivals",
]
