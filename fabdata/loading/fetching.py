"""Fetches a query's rows, and hands them on as if they were files: one, or with `changed` one for each page.

The newest page is fetched again, with the one just before it. Of the older ones the server only counts the rows and
sums their stamps, and a page in which either has changed is fetched too. That finds a row that was deleted, was updated
and so has left its page, or was committed late with an old stamp.
"""

import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fabdata.config import Config
from fabdata.config.sources import Dialect
from fabdata.errors import RefusedFileError
from fabdata.loading.incoming import IncomingFile
from fabdata.loading.pages import is_page, is_yet_to_come, page_after, page_of, start_of
from fabdata.loading.patterns import QUERY_FOLDER
from fabdata.loading.rolling import row_digests
from fabdata.loading.settings import dialect_digest
from fabdata.names import in_natural_order
from fabdata.readers.database import DatabaseQuery, RowTotals, connected
from fabdata.readers.database_rows import as_text_table, rows_as_text
from fabdata.readers.stamp_sums import term_of
from fabdata.readers.table import TextTable
from fabdata.warehouse.catalog import FileVersion

_WHOLE = "all"
_UNSTAMPED = "unstamped"
_BATCH_ROWS = 10_000


@dataclass(frozen=True)
class FetchedPage(IncomingFile):
    """Its `digest` is the number of its rows, their hash and, with `changed`, the checksum of their stamps."""

    spool: TemporaryDirectory[str] = field(compare=False)
    """Holds `path`, and is deleted with the last page."""

    def read(self, dialect: Dialect, expected: Sequence[str]) -> TextTable:
        with self.path.open("rb") as file:
            return as_text_table(pq.ParquetFile(file).read())


def fetch_pages(config: Config, source: str, stored: Sequence[FileVersion]) -> list[IncomingFile]:
    """The pages that may differ from the `stored` ones, which are oldest first. One that is gone comes back empty.

    Raises:
        RefusedFileError: Not all of them could be fetched. The message holds no password.
    """
    settings = config.sources[source]
    assert settings.url_env and settings.query
    latest = {version.name.removeprefix(QUERY_FOLDER): version for version in stored if _is_page(version)}
    totals = {page: _totals_in(version.digest) for page, version in latest.items()}
    is_same_query = all(version.dialect == dialect_digest(config, source) for version in latest.values())
    keeps_order = bool(re.search(r"(?i)\border\s+by\b", settings.query)) and not settings.changed
    spool = TemporaryDirectory(prefix="bbgc-")
    with connected(settings.url_env, config.folder) as connection:
        query = DatabaseQuery(connection, settings.query, settings.changed)
        unchanged: set[str] = set()
        pages = _changed_pages(query, totals if is_same_query else {}, unchanged) if settings.changed else None
        found = {
            page: _spooled(page, rows, query, spool, keeps_order) for page, rows in pages or [(_WHOLE, query.rows())]
        }
    for page in latest.keys() - found.keys() - unchanged:
        found[page] = _spooled(page, [], query, spool, keeps_order)
    has_rows = bool(unchanged) or any(each.stamp != "0" for each in found.values())
    if any(each.count for each in totals.values()) and not has_rows and not settings.rolling:
        raise RefusedFileError("the query now returns no rows at all, as when a table is being filled anew.")
    return [found[page] for page in in_natural_order(found)]


def _is_page(version: FileVersion) -> bool:
    return version.name.startswith(QUERY_FOLDER)


def _totals_in(digest: str) -> RowTotals:
    count, _, *checksum = digest.split()
    return RowTotals(int(count), int(checksum[0]) if checksum else None)


def _changed_pages(
    query: DatabaseQuery, totals: Mapping[str, RowTotals], unchanged: set[str]
) -> Iterator[tuple[str, Iterable[Sequence[Any]]]]:
    """Each page's name and rows. Adds to `unchanged` the stored pages that need no fetching."""
    yield _UNSTAMPED, query.unstamped()
    newest = query.newest()
    if newest is None:
        return
    held = in_natural_order(page for page, each in totals.items() if each.count and is_page(page, newest))
    past = [page for page in held if not is_yet_to_come(page)]
    overlap = 2 if len(past) > 1 and page_after(past[-2]) == past[-1] else 1
    older = past[:-overlap]
    edges = [start_of(page, newest) for page in held[1 : len(older) + 1]]
    ranges = list(zip([None, *edges], [*edges, None], strict=True))
    due = [ranges[-1]]
    for page, bounds, now in zip(older, ranges, query.totals_below(edges, newest), strict=False):
        if now.agree_with(totals[page]):
            unchanged.add(page)
        else:
            due.append(bounds)
    for bounds in due:
        yield from itertools.groupby(query.between(*bounds), lambda row: page_of(row[query.changed_at]))


def _spooled(
    page: str, rows: Iterable[Sequence[Any]], query: DatabaseQuery, spool: TemporaryDirectory[str], keeps_order: bool
) -> FetchedPage:
    remaining = iter(rows)
    parts = [rows_as_text([], query.names)]
    is_stamped = page not in (_WHOLE, _UNSTAMPED)
    checksum = 0
    while batch := list(itertools.islice(remaining, _BATCH_ROWS)):
        parts.append(rows_as_text(batch, query.names))
        if is_stamped:
            checksum += sum(term_of(row[query.changed_at]) for row in batch)
    cells = pa.concat_tables(parts)
    digests = row_digests(as_text_table(cells))
    if not keeps_order:  # A server returns rows in any order, and a rebuild must add them up in the same one.
        order = np.argsort(digests)
        cells = cells.take(order)
        digests = digests[order]
    digest = hashlib.sha256(ascii(cells.column_names).encode() + digests.tobytes()).hexdigest()
    digest += f" {checksum}" if is_stamped and len(cells) else ""
    path = Path(spool.name, page)
    pq.write_table(cells, path)
    return FetchedPage(QUERY_FOLDER + page, path, str(len(cells)), f"{len(cells)} {digest}", spool)
