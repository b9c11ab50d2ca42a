"""Errors that the user can act on. The command prints them as one message, without a traceback."""


class UserError(Exception):
    """Says what is wrong, where, and what to change."""

    exit_code = 1


class ConfigError(UserError):
    """Bad usage or config, which includes a source or column that no file has matched."""

    exit_code = 2


class RefusedFileError(UserError):
    """A file that cannot be read without guessing. Nothing of it is loaded."""


class BusyFileError(RefusedFileError):
    """The file cannot be read at the moment, for a reason that may pass without its content changing."""


class WarehouseError(UserError):
    """The warehouse is held by another process, is of a newer format, or cannot be written."""
