import contextlib
import gc
import logging
import os
import random
import sys

import pytest
from hypothesis import HealthCheck, settings

from tests.support.memory import capped
from tests.support.virtual_time import VirtualTimeLoop

# Container images often forbid bytecode, and each process that a test starts would compile anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
# Daemons on the host's clock must not wait for this machine's time service.
os.environ["SEDAEMON_TIME_SERVICE"] = "none"
gc.set_threshold(20_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "also_on_xbee: runs again with every daemon on an XBee")
    config.addinivalue_line(
        "markers", "also_under_memory_cap: runs again, as a slow test, under the memory cap"
    )


def pytest_generate_tests(metafunc):
    """Give a test that is marked `also_on_xbee` or `also_under_memory_cap` its second run."""
    if metafunc.definition.get_closest_marker("also_on_xbee"):
        metafunc.parametrize("home_firmware", [None, "xbee"], ids=["default", "xbee"])
    if metafunc.definition.get_closest_marker("also_under_memory_cap"):
        runs = [
            pytest.param(False, id="uncapped"),
            pytest.param(True, id="capped", marks=pytest.mark.slow),
        ]
        metafunc.parametrize("_memory_cap", runs, indirect=True)


def pytest_collection_finish(session):
    """Modules and collected tests stay to the end, so the collector need not walk them."""
    gc.freeze()


def pytest_asyncio_loop_factories(config, item):
    """Every async test runs in virtual time. Tests of real processes are not async."""
    return {"virtual": VirtualTimeLoop}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _log_level_as_before():
    """Commands that a test runs in this process set it, as if for the rest of their own."""
    yield
    logging.getLogger("sedaemon").setLevel(logging.NOTSET)


@pytest.fixture(autouse=True)
def _seeded_random():
    """The daemon spreads its retries at random, and a test must take the same course each time."""
    random.seed(0)


@pytest.fixture(autouse=True)
def _memory_cap(request):
    with capped() if getattr(request, "param", False) else contextlib.nullcontext():
        yield


@pytest.fixture
def home_firmware():
    """The firmware of the sticks in `home`. None stands for the default."""


@pytest.fixture
async def home(tmp_path, caplog, home_firmware):
    """Also fails the test if any daemon logs an internal error."""
    from tests.support.home import Home

    home = Home(tmp_path, home_firmware)
    yield home
    await home.close()
    errors = [record for record in caplog.get_records("call") if record.levelno >= logging.ERROR]
    assert not errors, errors[0].getMessage()
