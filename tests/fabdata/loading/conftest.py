import pytest

from tests.loaded import Site


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)
