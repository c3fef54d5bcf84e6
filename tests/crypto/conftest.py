import pytest

from sedaemon.crypto import aes, libcrypto
from sedaemon.crypto import backend as backends
from sedaemon.crypto.suites import Suite


@pytest.fixture
def unprobed():
    """The next selection probes afresh, and so does the first one after the test."""
    backends._probe.cache_clear()
    aes._library.cache_clear()
    yield
    backends._probe.cache_clear()
    aes._library.cache_clear()


@pytest.fixture(scope="session")
def libcrypto_groups():
    try:
        library = libcrypto.load_library()
        return {suite: libcrypto.LibcryptoGroup(library, suite.curve) for suite in Suite}
    except libcrypto.LibcryptoError as error:
        pytest.skip(f"needs a libcrypto with binary curves: {error}")


@pytest.fixture(params=["libcrypto", "python"])
def backend(request, monkeypatch, unprobed):
    """Each back end in turn, reached through the real probe."""
    if request.param == "python":
        monkeypatch.setattr(libcrypto, "LIBRARY_NAMES", ())
    else:
        request.getfixturevalue("libcrypto_groups")
    assert backends.select_backend().name == request.param
