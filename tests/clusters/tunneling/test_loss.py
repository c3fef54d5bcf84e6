import os
import random

import pytest

from tests.clusters.tunneling.sockets import read, start_pair

# The whole megabyte is 14,000 frames through both sticks, and takes most of a minute.
SIZE = 1_000_000 if os.environ.get("SEDAEMON_FULL_SIZE") else 30_000


@pytest.mark.slow
async def test_data_crosses_intact_with_a_tenth_of_the_frames_lost(home, target):
    far = await start_pair(
        home,
        [{"protocol": "dlms", "connect": target.address}],
        [{"name": "meter", "listen": 0}],
        shared={"network": {"max_transfer": 1505}},
    )
    answers, tool, requests, meter = await target.through(home.esi, "meter")
    request, answer = random.Random(1).randbytes(SIZE), random.Random(2).randbytes(5000)
    home.sim.air.loss = 0.1
    tool.write(request)
    meter.write(answer)
    tool.write_eof()

    assert await read(requests, within=3600) == request
    assert await read(answers) == answer
    (tunnel,) = await far.call("tunnel.list")
    assert (tunnel["received"], tunnel["sent"], tunnel["flow_control"]) == (SIZE, 5000, True)
