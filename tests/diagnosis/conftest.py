import pytest


@pytest.fixture
def path(home):
    """Where the configuration is to be, in a folder of its own."""
    (home.directory / "etc").mkdir()
    return home.directory / "etc" / "sedaemon.yaml"
