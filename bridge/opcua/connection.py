"""A client's connection.

asyncua serves one request of a connection at a time, and cancels it when the client leaves. Here writes and
calls run beside the other requests, so a slow device cannot hold up a client's keep-alives, and run to their end.
"""

import asyncio
import time
from typing import Any, cast

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua import ObjectIds, StatusCodes
from asyncua.ua.ua_binary import struct_from_binary, uatcp_to_binary

from bridge.engine.listening import peer_address, watch_for_dead_peer
from bridge.opcua import limits
from bridge.opcua.codes import status
from bridge.opcua.nodes import standard
from bridge.opcua.requests import ARRIVAL, Arrival

_SLOW_SERVICES = frozenset(
    map(standard, (ObjectIds.WriteRequest_Encoding_DefaultBinary, ObjectIds.CallRequest_Encoding_DefaultBinary))
)
_BROWSE_NEXT = standard(ObjectIds.BrowseNextRequest_Encoding_DefaultBinary)
_SIZE_IN_HEADER = slice(4, 8)


class Processor(UaProcessor):
    def __init__(self, protocol: OPCUAProtocol) -> None:
        assert protocol.transport is not None
        super().__init__(protocol.iserver, protocol.transport, protocol.limits)
        self._connection.set_policy_factories(protocol.policies)
        self._peer = str(peer_address(self.name))
        self._under_way: set[asyncio.Task[Any]] = set()

    async def process_message(self, seqhdr: Any, body: Buffer) -> Any:
        if ua.ua_binary.nodeid_from_binary(body.copy()) not in _SLOW_SERVICES:
            return await super().process_message(seqhdr, body)  # type: ignore[no-untyped-call]
        task = asyncio.create_task(super().process_message(seqhdr, body))  # type: ignore[no-untyped-call]
        self._under_way.add(task)
        task.add_done_callback(self._under_way.discard)
        await asyncio.sleep(0)  # it starts before the next request does
        return True

    async def _process_message(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer) -> Any:
        if typeid in _SLOW_SERVICES:
            if len(self._under_way) > limits.MOST_REQUESTS_UNDER_WAY:
                raise ServiceError(StatusCodes.BadServerTooBusy)
            ARRIVAL.set(self._arrival(requesthdr.TimeoutHint / 1000))
        if typeid != _BROWSE_NEXT:
            return await super()._process_message(typeid, requesthdr, seqhdr, body)  # type: ignore[no-untyped-call]
        if self.session is None or not self.session.is_activated():
            raise ServiceError(StatusCodes.BadSessionIdInvalid)
        response = ua.BrowseNextResponse()
        response.Parameters.Results = await self.session.browse_next(struct_from_binary(ua.BrowseNextParameters, body))
        self.send_response(requesthdr.RequestHandle, seqhdr, response)
        return True

    def send_response(self, requesthandle: Any, seqhdr: Any, response: Any, *args: Any, **options: Any) -> None:
        if self._transport.get_write_buffer_size() > limits.MOST_UNSENT:
            self._transport.abort()
        if not self._transport.is_closing():
            super().send_response(requesthandle, seqhdr, response, *args, **options)  # type: ignore[no-untyped-call]

    def _arrival(self, timeout: float) -> Arrival:
        arrived = time.monotonic()

        def is_awaited() -> bool:
            return not self._transport.is_closing() and (not timeout or time.monotonic() < arrived + timeout)

        return Arrival(self._peer, arrived, is_awaited)


class Connection(OPCUAProtocol):
    _impatience: asyncio.TimerHandle | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        if len(self.clients) >= self.iserver.max_connections:
            _refuse(transport, StatusCodes.BadTcpServerTooBusy, "too many connections")
            return
        try:
            watch_for_dead_peer(transport.get_extra_info("socket"))
            peer_address(transport.get_extra_info("peername") or ("", 0))
        except (OSError, ValueError):  # it has gone already
            transport.close()
            return
        super().connection_made(transport)
        self.processor = Processor(self)

    def data_received(self, data: bytes) -> None:
        super().data_received(data)
        # asyncua would buffer whatever size a header announces.
        if int.from_bytes(self._buffer[_SIZE_IN_HEADER], "little") > limits.LARGEST_CHUNK and len(self._buffer) >= 8:
            self._buffer = b""
            _refuse(self.transport, StatusCodes.BadTcpMessageTooLarge, "the chunk is too large")
        elif len(self._buffer) > limits.LARGEST_CHUNK:
            _refuse(self.transport, StatusCodes.BadTcpMessageTypeInvalid, "this is not OPC UA")

    def pause_writing(self) -> None:
        assert self.transport is not None
        self._impatience = asyncio.get_running_loop().call_later(limits.PATIENCE_WITH_SLOW_READER, self.transport.abort)

    def resume_writing(self) -> None:
        if self._impatience is not None:
            self._impatience.cancel()

    def connection_lost(self, ex: BaseException | None) -> None:
        self.resume_writing()
        super().connection_lost(ex)
        self.closing_tasks[:] = [task for task in self.closing_tasks if not task.done()]


def _refuse(transport: asyncio.BaseTransport | None, code: int, reason: str) -> None:
    if transport is not None and not transport.is_closing():
        error = ua.ErrorMessage(status(code), ua.String(reason))
        cast(asyncio.Transport, transport).write(uatcp_to_binary(ua.MessageType.Error, error))  # type: ignore[arg-type]
        transport.close()
