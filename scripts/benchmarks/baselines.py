"""The other sides. Each reads its plan as a line of JSON, and prints a line once it is ready."""

import asyncio
import json
import sys
from typing import Any

import bellows.types as t
from bellows.ezsp import EZSP
from bellows.zigbee.application import ControllerApplication
from zigpy.device import Status as DeviceStatus
from zigpy.endpoint import Status as EndpointStatus
from zigpy.profiles import zll
from zigpy.zdo.types import NodeDescriptor

BAUD = 115_200
SMART_ENERGY, TIME, PRICE = 0x0109, 0x000A, 0x0700
IN_HOME_DISPLAY = 0x0502
UNICAST_REPLIES_POLICY, STICK_ACKNOWLEDGES = 0x02, 0x20
# Below the stick's limit of unicasts under way, so that none is refused.
UNDER_WAY = 8

Plan = dict[str, Any]


async def stock(plan: Plan) -> None:
    """Run bellows' application as it is."""
    application = await _application(plan)
    await _next_order()
    await application.shutdown()


async def zigpy(plan: Plan) -> None:
    """Run bellows' application, changed just enough to answer a Smart Energy device."""
    # It ignores all profiles but two, so Smart Energy takes the place of Light Link.
    zll.PROFILE_ID = SMART_ENERGY
    application = await _application(plan)
    send = application._ezsp.send_unicast

    def send_encrypted(aps_frame: Any, **rest: Any) -> Any:
        """The device takes no other answer. The stick does the work."""
        if aps_frame.clusterId == TIME:
            aps_frame.profileId = SMART_ENERGY
            aps_frame.options |= t.EmberApsOption.APS_OPTION_ENCRYPTION
        return send(aps_frame=aps_frame, **rest)

    application._ezsp.send_unicast = send_encrypted
    await _next_order()


async def fixed_price(plan: Plan) -> None:
    """Answers every Price frame with the same bytes, but for the ZCL sequence number."""
    ezsp = await _bare_bellows(plan)
    _, (kind, node, frame, tag, reply) = _parse(ezsp, *plan["reply"])
    sequences: asyncio.Queue[bytes] = asyncio.Queue()

    def heard(name: str, values: list[Any]) -> None:
        if name == "incomingMessageHandler" and values[1].clusterId == PRICE:
            sequences.put_nowait(values[-1][1:2])

    ezsp.add_callback(heard)
    print("ready", flush=True)
    while True:
        payload = reply[:1] + await sequences.get() + reply[2:]
        await ezsp._command("sendUnicast", kind, node, frame, tag, payload)


async def same_frames(plan: Plan) -> None:
    """At each order, repeats the commands and waits for the reports on all unicasts."""
    ezsp = await _bare_bellows(plan)
    commands = [_parse(ezsp, *command) for command in plan["commands"]]
    room = asyncio.Semaphore(UNDER_WAY)

    def heard(name: str, _values: list[Any]) -> None:
        if name == "messageSentHandler":
            room.release()

    ezsp.add_callback(heard)
    while await _next_order():
        for name, values in commands:
            if name == "sendUnicast":
                await room.acquire()
            await ezsp._command(name, *values)
        for _ in range(UNDER_WAY):
            await room.acquire()
        for _ in range(UNDER_WAY):
            room.release()


async def _application(plan: Plan) -> Any:
    """Start bellows' application, and tell it of the devices as if it had interviewed them."""
    device_config = {"path": plan["port"], "baudrate": BAUD}
    config = {"device": device_config, "use_thread": False, "ota": {"enabled": False}}
    application = await ControllerApplication.new(config)
    for eui64, node in plan["devices"].items():
        device = application.add_device(t.EUI64.convert(eui64), node)
        device.node_desc = NodeDescriptor(1, 64, 142, 0, 82, 128, 0, 128, 0)
        device.status = DeviceStatus.ENDPOINTS_INIT
        endpoint = device.add_endpoint(1)
        endpoint.profile_id = SMART_ENERGY
        endpoint.device_type = IN_HOME_DISPLAY
        endpoint.add_output_cluster(TIME)
        endpoint.status = EndpointStatus.ZDO_INIT
    return application


async def _bare_bellows(plan: Plan) -> Any:
    """Sets the stick up as sedaemon did, but leaves acknowledgements to it."""
    ezsp = EZSP({"path": plan["port"], "baudrate": BAUD, "flow_control": "software"})
    await ezsp.connect(use_thread=False)
    for command in plan["set_up"]:
        name, values = _parse(ezsp, *command)
        await ezsp._command(name, *values)
    await ezsp.setPolicy(UNICAST_REPLIES_POLICY, STICK_ACKNOWLEDGES)
    return ezsp


def _parse(ezsp: Any, frame_id: int, parameters: str) -> tuple[str, list[Any]]:
    name, schema, _ = ezsp._protocol.COMMANDS_BY_ID[frame_id]
    return name, list(t.deserialize_dict(bytes.fromhex(parameters), schema)[0].values())


async def _next_order() -> str:
    print("ready", flush=True)
    return await asyncio.to_thread(sys.stdin.readline)


if __name__ == "__main__":
    programs = {each.__name__: each for each in (stock, zigpy, fixed_price, same_frames)}
    asyncio.run(programs[sys.argv[1]](json.loads(sys.stdin.readline())))
