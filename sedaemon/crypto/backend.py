"""Chooses the back end for curve arithmetic: libcrypto if it can do it, or else Python."""

import functools
import logging
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field

from sedaemon.crypto import libcrypto
from sedaemon.crypto.curves import Group, InvalidPointError
from sedaemon.crypto.pure_python import PurePythonGroup
from sedaemon.crypto.suites import Suite

_LOGGER = logging.getLogger(__name__)
_PROBE_LOCK = threading.Lock()


@dataclass(frozen=True)
class Backend:
    """A named implementation of the arithmetic on the curves."""

    name: str
    groups: Mapping[Suite, Group] = field(repr=False)


def select_backend() -> Backend:
    """The process's back end, named `libcrypto` or `python`. The first call probes and logs."""
    with _PROBE_LOCK:
        return _probe()


@functools.cache
def _probe() -> Backend:
    try:
        library = libcrypto.load_library()
        groups = {suite: libcrypto.LibcryptoGroup(library, suite.curve) for suite in Suite}
        for suite, group in groups.items():
            _self_test(suite, group)
    except libcrypto.LibcryptoError as error:
        _LOGGER.warning(
            "Curve arithmetic uses the pure-Python fallback, because %s. The fallback is "
            "variable-time, so its timing can leak private keys. To avoid it, install an "
            "OpenSSL that has binary curves.",
            error,
        )
        return Backend("python", {suite: PurePythonGroup(suite.curve) for suite in Suite})
    _LOGGER.info("Curve arithmetic uses libcrypto (%s).", libcrypto.version(library))
    return Backend("libcrypto", groups)


def _self_test(suite: Suite, group: Group) -> None:
    """(n - 1)G is -G, which differs from G in the sign bit alone."""
    generator = suite.curve.generator
    try:
        product = group.multiply(suite.curve.order - 1, generator)
    except InvalidPointError:
        product = None
    if product != bytes([generator[0] ^ 1]) + generator[1:]:
        raise libcrypto.LibcryptoError(f"libcrypto gave a wrong result on {suite.curve.name}")
