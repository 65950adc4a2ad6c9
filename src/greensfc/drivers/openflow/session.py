"""One switch's connection: os-ken's OpenFlow 1.3 codec over asyncio streams."""

import asyncio
import struct
from collections.abc import Callable, Sequence
from itertools import count
from typing import Any

from os_ken.ofproto import ofproto_protocol
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

#: All that the codec wants to know of a switch.
DATAPATH = ofproto_protocol.ProtocolDesc(ofp.OFP_VERSION)
HEADER = struct.Struct("!BBHI")
#: A switch that sends nothing for this long while it owes an answer is dropped.
ANSWER_S = 15.0
_ANSWERS = (ofp.OFPT_FEATURES_REPLY, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY, ofp.OFPT_ECHO_REPLY)


class SwitchError(Exception):
    """A switch refused a request, broke the protocol, or is gone."""


class RefusedError(SwitchError):
    """It answered a request with an error, and the session goes on."""


class Session:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self._ids = count(1)
        self._asked: dict[int, tuple[asyncio.Future[None], list[Any]]] = {}
        self._refusals: dict[int, str | None] = {}
        self._heard = 0
        #: Why it ended.
        self.ended: str | None = None
        #: Told a port's number and whether it is up.
        self.on_port: Callable[[int, bool], None] = lambda port, up: None

    async def listen(self) -> None:
        """Read until the connection ends."""
        try:
            while True:
                header = await self._reader.readexactly(HEADER.size)
                version, kind, length, xid = HEADER.unpack(header)
                if length < HEADER.size or version < ofp.OFP_VERSION:
                    raise SwitchError("it does not speak OpenFlow 1.3")
                self._take(kind, xid, header + await self._reader.readexactly(length - HEADER.size))
        except (OSError, asyncio.IncompleteReadError):
            self.close("the connection closed")
        except SwitchError as error:
            self.close(str(error))
        except Exception as error:  # The codec raises all kinds.
            self.close(f"it sent a message that cannot be read ({type(error).__name__})")
        finally:
            self.close("the controller stopped")

    def close(self, why: str) -> None:
        if self.ended is None:
            self.ended = why
            self._writer.transport.abort()
            for answered, _ in self._asked.values():
                if not answered.done():
                    answered.set_exception(SwitchError(why))

    async def handshake(self) -> tuple[int, bool]:
        """Returns the switch's datapath id, and whether this is its main connection rather than an auxiliary one."""
        self._send(parser.OFPHello(DATAPATH))
        (features,) = await self.ask(parser.OFPFeaturesRequest(DATAPATH))
        return int(features.datapath_id), not features.auxiliary_id

    async def ask(self, request: Any) -> list[Any]:
        """The reply, or the entries of all parts of a multipart reply."""
        return await self._answer_to(self._send(request))

    async def _answer_to(self, xid: int) -> list[Any]:
        answered = asyncio.get_running_loop().create_future()
        entries: list[Any] = []
        self._asked[xid] = answered, entries
        try:
            while not answered.done():
                heard = self._heard
                await asyncio.wait([answered], timeout=ANSWER_S)
                if heard == self._heard:
                    self.close(f"no answer within {ANSWER_S:g} s")
            answered.result()
            return entries
        finally:
            del self._asked[xid]

    async def apply(self, changes: Sequence[bytes]) -> list[str | None]:
        """For the body of each flow-mod, why it was refused, or None. A barrier succeeds even after a refusal."""
        if not changes:
            return []
        xids = [next(self._ids) % 2**32 for _ in changes]
        barrier = next(self._ids) % 2**32
        messages = [_message(ofp.OFPT_FLOW_MOD, xid, body) for xid, body in zip(xids, changes, strict=True)]
        self._write(b"".join(messages) + _message(ofp.OFPT_BARRIER_REQUEST, barrier))
        self._refusals.update(dict.fromkeys(xids))
        try:
            await self._answer_to(barrier)
        finally:
            outcomes = [self._refusals.pop(xid) for xid in xids]
        return outcomes

    def _send(self, message: Any, xid: int | None = None) -> int:
        xid = next(self._ids) % 2**32 if xid is None else xid
        message.set_xid(xid)
        message.serialize()
        self._write(message.buf)
        return xid

    def _write(self, data: bytes) -> None:
        if self.ended:
            raise SwitchError(self.ended)
        if not self._writer.is_closing():
            self._writer.write(data)

    def _take(self, kind: int, xid: int, data: bytes) -> None:
        def decoded() -> Any:
            return parser.msg_parser(DATAPATH, ofp.OFP_VERSION, kind, len(data), xid, data)

        if kind == ofp.OFPT_ECHO_REQUEST:
            self._send(parser.OFPEchoReply(DATAPATH, data[HEADER.size :]), xid)
        elif kind == ofp.OFPT_PORT_STATUS:
            status = decoded()
            self.on_port(status.desc.port_no, status.reason != ofp.OFPPR_DELETE and is_up(status.desc))
        elif kind == ofp.OFPT_ERROR:
            self._refuse(xid, *struct.unpack_from("!HH", data, HEADER.size))
        elif kind in _ANSWERS and xid in self._asked:
            self._heard += 1
            answered, entries = self._asked[xid]
            reply: Any = [] if kind == ofp.OFPT_BARRIER_REPLY else decoded()
            in_parts = kind == ofp.OFPT_MULTIPART_REPLY
            body = reply.body if in_parts else reply
            entries += body if isinstance(body, list) else [body]
            if not (in_parts and reply.flags & ofp.OFPMPF_REPLY_MORE) and not answered.done():
                answered.set_result(None)

    def _refuse(self, xid: int, kind: int, code: int) -> None:
        if kind == ofp.OFPET_HELLO_FAILED:
            raise SwitchError("it does not speak OpenFlow 1.3")
        why = f"{ofp.ofp_error_type_to_str(kind)}, {ofp.ofp_error_code_to_str(kind, code)}"
        self._heard += 1
        if xid in self._refusals:
            self._refusals[xid] = why
        elif xid in self._asked and not self._asked[xid][0].done():
            self._asked[xid][0].set_exception(RefusedError(f"it refused a request: {why}"))


def _message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return HEADER.pack(ofp.OFP_VERSION, kind, HEADER.size + len(body), xid) + body


def is_up(port: Any) -> bool:
    return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)
