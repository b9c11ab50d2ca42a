"""Keeps a variable's readings in one unit of measure from file to file."""

from collections.abc import Iterable, Sequence

from fabdata.errors import RefusedFileError
from fabdata.names import fold
from fabdata.readers.quantities import measures_noted
from fabdata.warehouse.catalog import StoredFile


def check_same_measures(notes: Sequence[str], others: Iterable[StoredFile]) -> None:
    """Raises `RefusedFileError` if a file with these notes has a variable in another unit than the others have it.

    The sections of one large file are compared with each other too.
    """
    own: dict[str, str] = {}
    for name, symbol in measures_noted(notes):
        if own.setdefault(fold(name), symbol) != symbol:
            raise _refusal(name, symbol, own[fold(name)], "its earlier lines")
    for other in others if own else ():
        for name, symbol in measures_noted(other.notes):
            if own.get(fold(name), symbol) != symbol:
                raise _refusal(name, own[fold(name)], symbol, other.name)


def _refusal(name: str, symbol: str, earlier: str, where: str) -> RefusedFileError:
    return RefusedFileError(
        f'it has "{name}" in {symbol}, which is in {earlier} in {where}. '
        f'To convert them, set measured_in = {{ "{name}" = "{earlier}" }}.'
    )
