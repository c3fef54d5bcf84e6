"""The trace of radio commands that a bug report holds."""

import asyncio
import re
from datetime import UTC, datetime

import pytest

from sedaemon.radio import trace
from sedaemon.radio.protocol import RadioLostError
from tests.radio.conftest import JOIN_KEY, NETWORK_KEY, on

NOW = datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC)


def text_of(end):
    return "\n".join(trace.trace_of(str(end.stick.port)).lines(NOW))


async def test_a_line_has_the_time_the_command_its_answer_and_its_duration():
    traced = trace.Trace()
    entry = traced.command("permitJoining", {"duration": 60})
    await asyncio.sleep(0.25)
    entry.answered({"status": 0})
    traced.event("stackStatusHandler", {"status": 0x9C})
    traced.command("nop", {})
    await asyncio.sleep(1)
    assert traced.lines(NOW) == [
        "2030-01-02T03:04:03.750+00:00 > permitJoining duration=0x3C -> status=0 (250 ms)",
        "2030-01-02T03:04:04.000+00:00 < stackStatusHandler status=0x9C",
        "2030-01-02T03:04:04.000+00:00 > nop -> no answer",
    ]


async def test_a_long_trace_keeps_the_start_of_the_connection_and_the_latest_commands():
    traced = trace.Trace()
    traced.connecting("EZSP", 115200, "software")
    for number in range(5000):
        traced.command(f"command{number}", {})
    lines = traced.lines(NOW)
    assert len(lines) == trace.START_ENTRIES + 1 + trace.RECENT_ENTRIES
    assert "connect to EZSP baud=115200" in lines[0]
    assert lines[trace.START_ENTRIES] == "..."
    assert "command4999" in lines[-1]


async def test_messages_are_traced_by_cluster_without_keys_or_payloads(bench):
    hub, device = await bench.pair()
    payload = b"\xde\xad\xbe\xef\xca\xfe"
    await device.send(hub, payload)
    assert re.search(r"> (sendUnicast|tx_explicit) .*cluster=0x700.* -> status=0", text_of(device))
    assert re.search(r"< (incomingMessageHandler|Received) .*cluster=0x700", text_of(hub))
    both = (text_of(hub) + text_of(device)).lower()
    for secret in (JOIN_KEY, NETWORK_KEY, payload):
        assert secret.hex().lstrip("0") not in both
        assert repr(secret).lower() not in both


@on("ezsp13", "xbee")
async def test_a_trace_outlasts_the_connection(bench):
    end = await bench.end().open()
    await end.radio.close()
    with pytest.raises(RadioLostError):
        await end.radio.membership()
    await end.open()
    assert re.search("connect to .*was closed.*connect to ", text_of(end), re.DOTALL)
