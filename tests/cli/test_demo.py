import asyncio
import re
import socket

from sedaemon.demo.scenario import Scenario
from tests.headend.http.support import client_session
from tests.support.home import eventually


async def tell(directory, capsys, port=0):
    story, told = asyncio.create_task(Scenario(directory, None, port).run()), []

    def is_over():
        told.append(capsys.readouterr().out)
        return story.done() or "Ctrl-C" in told[-1]

    await eventually(is_over, within=200)
    assert not story.done(), story.exception()
    try:
        await check_dashboard("".join(told))
    finally:
        story.cancel()
        await asyncio.wait([story])
    return "".join(told)


async def check_dashboard(text):
    url, token = re.search(r"Dashboard: (\S+)/#token=(\S+)", text).groups()
    async with client_session() as session:

        async def get(path):
            headers = {"Authorization": f"Bearer {token}"}
            async with session.get(f"{url}/api/v1/{path}", headers=headers) as response:
                return await response.json()

        assert "Simulated" in (await get("about"))["notice"]
        for meter in ("electricity", "gas"):
            assert len(await get(f"meter/history?meter={meter}")) >= 48
        assert len(await get("price/list?start=-1d&end=%2B12h")) >= 70
        assert 15 < float((await get("prepay/status"))[0]["credit"]) < 25


def elapsed_at(text, words):
    return float(re.search(rf"([\d.]+) s  {words}", text)[1])


async def test_the_demo_tells_its_story_in_order_and_can_be_resumed(tmp_path, capsys):
    text = await tell(tmp_path, capsys)
    steps = [
        "Formed the network",
        "has joined",
        "CBKE suite 2",
        "0.245",
        "oad control event",
        "Message: ",
    ]
    places = [text.index(step) for step in steps]
    assert places[:4] == sorted(places[:4])
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+/#token=full_", text[: places[1]])
    assert elapsed_at(text, "display      Message: ") < 15
    with socket.create_server(("127.0.0.1", 0)) as taken:
        again = await tell(tmp_path, capsys, taken.getsockname()[1])
    assert "Resumed the network" in again
    assert "Key established" not in again
