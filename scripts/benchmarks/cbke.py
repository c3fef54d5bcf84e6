"""The responder's share of a key establishment, beside OpenSSL's own figure for ECDH."""

import statistics
import subprocess
import time
from datetime import UTC, datetime
from pathlib import Path

from scripts.benchmarks.figures import Figure
from scripts.benchmarks.sizes import Size
from sedaemon.crypto.authority import Authority
from sedaemon.crypto.cbke import Established, Exchange
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.suites import Suite
from sedaemon.eui64 import Eui64

OPERATIONS = 6
_ALGORITHMS = {Suite.ONE: "ecdhk163", Suite.TWO: "ecdhk283"}


async def responder(_directory: Path, size: Size) -> list[Figure]:
    figures = []
    for suite, algorithm in _ALGORITHMS.items():
        authority = Authority.create(suite, "BENCH")
        esi, device = (authority.issue(Eui64(f"02534500{number:08x}")) for number in (1, 2))
        ours, theirs = [], []
        for _ in range(size.turns):
            seconds = [_respond(suite, esi, device) for _ in range(size.key_exchanges_a_turn)]
            ours.append(statistics.mean(seconds))
            theirs.append(OPERATIONS * _ecdh_seconds(algorithm))
        medians = statistics.median(ours), statistics.median(theirs)
        figures.append(
            Figure(f"CBKE as responder, suite {suite}", "ms", *medians, "six ECDH", 1.25)
        )
    return figures


def _respond(suite: Suite, esi: Credentials, device: Credentials) -> float:
    """Processor time, as `openssl speed` counts it."""
    initiator = Exchange.initiator([device], suite, esi.certificate.subject)
    exchange = Exchange.responder([esi], device.certificate.subject)
    step, now, seconds = initiator.start(), datetime.now(UTC), 0.0
    while step.command is not None:
        began = time.process_time()
        answer = exchange.receive(step.command, now).command
        seconds += time.process_time() - began
        assert answer is not None
        step = initiator.receive(answer, now)
    if not isinstance(step.outcome, Established):
        raise RuntimeError(f"The exchange ended with {step.outcome}.")
    return seconds


def _ecdh_seconds(algorithm: str) -> float:
    command = ["openssl", "speed", "-mr", "-seconds", "1", algorithm]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    # +F5:index:bits:operations a second:seconds for one
    return 1 / float(output.split("+F5:")[1].split(":")[2])
