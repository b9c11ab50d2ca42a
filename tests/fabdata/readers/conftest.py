import pytest

from fabdata.config.sources import FileSettings
from fabdata.readers.files import read_table


@pytest.fixture
def read(tmp_path):
    """Writes `tmp_path / "file"`, if there is content, and reads it."""

    def read(content=None, expected=("lot",), **settings):
        if content is not None:
            (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "file", FileSettings(**settings), expected)

    return read
