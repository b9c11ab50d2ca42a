"""What every source has to offer now: its files, or the rows of its query."""

from dataclasses import dataclass, field

from fabdata.config import Config
from fabdata.errors import RefusedFileError
from fabdata.loading.incoming import IncomingFile, incoming_files
from fabdata.warehouse import catalog
from fabdata.warehouse.catalog import Refusal
from fabdata.warehouse.connections import Warehouse

_NOT_FETCHED = "not fetched"  # In place of a refused file's digest.


@dataclass(frozen=True)
class Deliveries:
    files: dict[str, list[IncomingFile]]
    """By source."""
    failures: dict[str, Refusal] = field(default_factory=dict)
    """By source, for the databases that could not be read."""


def find_deliveries(config: Config, warehouse: Warehouse) -> Deliveries:
    """Looks at the folders, and asks each database. The warehouse is not kept open while one answers."""
    found = Deliveries(incoming_files(config, warehouse))
    for source, settings in config.sources.items():
        if not settings.url_env:
            continue
        from fabdata.loading.fetching import fetch_pages  # A plant with only files need not import SQLAlchemy.

        with warehouse.read() as con:
            stored = catalog.file_versions(con, source)
        try:
            found.files[source] = fetch_pages(config, source, stored)
        except RefusedFileError as error:
            name = f"${settings.url_env}"
            message = f"{name}: {error} The rows loaded earlier stay, and the next run tries again."
            found.failures[source] = Refusal(source, name, _NOT_FETCHED, message)
    return found
