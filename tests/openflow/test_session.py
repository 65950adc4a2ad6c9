"""What the specification lets a switch do, and Open vSwitch does not. The bytes are packed here, not by the codec."""

import asyncio
import struct
from contextlib import asynccontextmanager, suppress

from support.switches import until

from greensfc.drivers.inventory import starter_inventory
from greensfc.drivers.openflow.listener import listen
from greensfc.drivers.openflow.network import OpenFlowNetwork

ERROR, FEATURES_REQUEST, FEATURES_REPLY, MULTIPART_REQUEST, MULTIPART_REPLY, BARRIER_REQUEST = 1, 5, 6, 18, 19, 20
FLOW_STATS, PORT_STATS, PORT_DESCRIPTIONS = 1, 4, 13
BAD_REQUEST, BAD_MULTIPART = 1, 2


class Switch:
    """It has no ports and no rules, and refuses all counters but those in `gives`."""

    def __init__(self, auxiliary_id=0):
        self.auxiliary_id, self.gives, self.asked, self.closed = (
            auxiliary_id,
            {FLOW_STATS, PORT_DESCRIPTIONS},
            [],
            False,
        )

    async def run(self, port):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    _, kind, length, xid = struct.unpack("!BBHI", await reader.readexactly(8))
                    self.asked.append(kind)
                    if answer := self.answer(kind, await reader.readexactly(length - 8)):
                        writer.write(struct.pack("!BBHI", 4, answer[0], 8 + len(answer[1]), xid) + answer[1])
            self.closed = True
        finally:
            writer.close()

    def answer(self, kind, body):
        if kind == FEATURES_REQUEST:
            return FEATURES_REPLY, struct.pack("!QIBB2xII", 1, 0, 1, self.auxiliary_id, 0, 0)
        if kind == MULTIPART_REQUEST and int.from_bytes(body[:2]) in self.gives:
            return MULTIPART_REPLY, body[:2] + bytes(6)
        if kind == MULTIPART_REQUEST:
            return ERROR, struct.pack("!HH", BAD_REQUEST, BAD_MULTIPART)
        return (BARRIER_REQUEST + 1, b"") if kind == BARRIER_REQUEST else None


@asynccontextmanager
async def connected(problem, *switches):
    listener, tasks = listen(), []
    driver = OpenFlowNetwork(problem, starter_inventory(problem), listener, poll_s=0.01, drain_s=0, gather_s=0)
    driver.history = []
    driver.prepare([], lambda *entry: driver.history.append(entry), lambda: None)
    try:
        await driver.start({}, lambda _: None)
        for switch in switches:
            tasks.append(asyncio.create_task(switch.run(listener.socket.getsockname()[1])))
            await until(
                lambda switch=switch: FEATURES_REQUEST in switch.asked and driver.status().switches[0].connected
            )
        yield driver
    finally:
        await driver.close()
        await asyncio.gather(*tasks)


async def test_a_refused_request_is_told_once_and_the_session_goes_on(square):
    async with connected(square, switch := Switch()) as driver:
        switch.gives.remove(FLOW_STATS)
        await until(lambda: switch.closed or switch.asked.count(MULTIPART_REQUEST) > 40)
        assert not switch.closed
        (why,) = [outcome for cause, outcome in driver.history if cause == "switch A gives no port counters"]
        assert "OFPBRC_BAD_MULTIPART" in why
        assert f"switch A gives no flow counters: {why}" in driver.status().troubles


async def test_an_auxiliary_connection_leaves_the_main_one_alone(square):
    async with connected(square, main := Switch(), auxiliary := Switch(auxiliary_id=1)):
        asked = len(main.asked)
        await until(lambda: main.closed or len(main.asked) > asked + 20)
        assert (main.closed, auxiliary.closed, MULTIPART_REQUEST in auxiliary.asked) == (False, False, False)
