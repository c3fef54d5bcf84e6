"""The Identify server. With no lamp to blink, it emits an event (SE 1.2a 6.1.4)."""

import asyncio
import math
from collections.abc import Mapping
from typing import Any

from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin
from sedaemon.zcl import identify
from sedaemon.zcl.foundation import Status


class IdentifyServer(Server):
    """Counts down the time for which another device has asked us to identify ourselves."""

    definition = identify.CLUSTER
    # On the event loop's clock.
    _ends_at = 0.0

    @property
    def seconds_left(self) -> int:
        return max(0, math.ceil(self._ends_at - asyncio.get_running_loop().time()))

    async def attributes(self) -> Mapping[str, Any]:
        return {"identify_time": self.seconds_left}

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        return Status.INVALID_VALUE if value is None else Status.SUCCESS

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        self.start_identifying(identify.Identify(values["identify_time"]))

    @handles(identify.Identify)
    def start_identifying(self, command: identify.Identify) -> None:
        seconds = command.identify_time
        was_identifying = bool(self.seconds_left)
        self._ends_at = asyncio.get_running_loop().time() + seconds
        if seconds and not was_identifying:
            self.node.events.emit(
                "identify", f"Asked to identify for {seconds} s.", seconds=seconds
            )

    @handles(identify.IdentifyQuery)
    def query(self, _query: identify.IdentifyQuery) -> Reply:
        return identify.IdentifyQueryResponse(self.seconds_left) if self.seconds_left else None
