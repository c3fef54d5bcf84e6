"""The text of a protected message is kept from the read-only token."""

import asyncio

import pytest

from tests.headend.http.support import ANY_PORT, Api, next_message

ROUTES = ["message/list", "message/list.csv", "watch?last=200"]


@pytest.fixture
async def apis(api, home):
    """Of an ESI and of its display, after a protected message."""
    display = await home.join("display", suites=(1,), http=ANY_PORT, events={"enabled": True})
    await api.member.call("message.send", text="Your PIN is 4711", protected=True)
    await asyncio.sleep(5)
    return api, Api(display, api.session)


async def test_only_the_full_token_is_shown_the_text(apis):
    for api in apis:
        for route in ROUTES:
            assert "Your PIN" in (await api.get(route)).text
            shown = (await api.get(route, token="read")).text
            assert "Your PIN" not in shown
            assert "(protected)" in shown


async def test_a_displays_event_log_does_not_hold_the_text(apis):
    logged = (await apis[1].get("log/list", token="read")).text
    assert "display_message" in logged
    assert "Your PIN" not in logged


async def test_the_read_only_stream_hides_the_text(apis):
    async with apis[0].open("GET", "stream?only=frames&last=200", token="read") as response:
        data = ""
        while "DisplayProtectedMessage" not in data:
            data = (await next_message(response))["data"]
    assert "Your PIN" not in data
