"""Assembles asyncua's server from the parts that replace its own."""

import asyncio
import socket
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from importlib.metadata import version
from typing import Any

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.ua import ObjectIds

from bridge.engine.remote import RemoteEngine
from bridge.mapping.plan import Endpoint
from bridge.opcua import limits
from bridge.opcua.connection import Connection
from bridge.opcua.mirror import Mirror
from bridge.opcua.nodes import NAMESPACE, NAMESPACE_INDEX, Nodes
from bridge.opcua.session import Session

PRODUCT = "fieldbridge"

_ADVERTISED_LIMITS = {
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead: limits.MOST_NODES_PER_REQUEST,
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse: limits.MOST_NODES_PER_REQUEST,
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall: limits.MOST_NODES_PER_REQUEST,
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite: limits.MOST_WRITES_PER_REQUEST,
    ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerMethodCall: limits.MOST_CALLS_PER_REQUEST,
}


class _Core(InternalServer):
    def __init__(self, engine: RemoteEngine) -> None:
        super().__init__()
        self.mirror = Mirror(engine, Nodes(self.aspace))
        self.allow_remote_admin = False
        self.max_connections = limits.MOST_CONNECTIONS
        self.max_subscriptions = limits.MOST_SUBSCRIPTIONS
        self.max_unacked_messages_per_subscription = limits.MOST_UNACKNOWLEDGED
        # Browsing walks the tree of reference types anew for every reference.
        views: Any = self.view_service
        views._suitable_reftype = lru_cache(4096)(views._suitable_reftype)

    def create_session(self, name: str, user: Any = None, external: bool = False) -> InternalSession:
        if len(self._external_sessions) >= limits.MOST_SESSIONS:
            raise ServiceError(ua.StatusCodes.BadTooManySessions)
        return Session(self, name, self.mirror)

    def register_server(self, server: Any, conf: Any = None) -> None:
        raise ServiceError(ua.StatusCodes.BadServiceUnsupported)


async def serve(engine: RemoteEngine, listener: socket.socket, on_ready: Callable[[], None]) -> None:
    """Serves until it is cancelled."""
    core = _Core(engine)
    server = await _describe(Server(core), Endpoint(*listener.getsockname()[:2]))
    await core.mirror.catch_up()
    await core.start()
    transport_limits = TransportLimits(
        limits.LARGEST_CHUNK, limits.LARGEST_CHUNK, limits.LARGEST_MESSAGE // 8192, limits.LARGEST_MESSAGE
    )
    clients: list[Any] = []
    closing: list[asyncio.Task[Any]] = []
    accepting = await asyncio.get_running_loop().create_server(
        lambda: Connection(core, server._policies, clients, closing, transport_limits), sock=listener
    )
    on_ready()
    try:
        await core.mirror.follow()
    finally:
        accepting.close()
        for transport in list(core.asyncio_transports):
            transport.abort()
        await asyncio.sleep(0)


async def _describe(server: Server, endpoint: Endpoint) -> Server:
    await server.init()
    server.name = server.manufacturer_name = PRODUCT
    server.product_uri, server.application_type = NAMESPACE, ua.ApplicationType.Server
    await server.set_application_uri(f"urn:{socket.gethostname()}:{PRODUCT}")
    await server.set_build_info(NAMESPACE, PRODUCT, PRODUCT, version(PRODUCT), "0", datetime.now(UTC))
    index = await server.register_namespace(NAMESPACE)
    assert index == NAMESPACE_INDEX
    for node, limit in _ADVERTISED_LIMITS.items():
        await server.get_node(node).write_value(limit, ua.VariantType.UInt32)
    server.set_endpoint(f"opc.tcp://{endpoint}")
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    server.set_identity_tokens([ua.AnonymousIdentityToken])
    await server._setup_server_nodes()
    return server
