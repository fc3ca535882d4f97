"""The running bridge: the engine and its servers, from start through reloads to a clean stop."""

import asyncio
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Any

import structlog

from bridge.cli.signals import on_signal
from bridge.cli.simulated import SimulatedPlant
from bridge.engine.engine import Engine
from bridge.engine.listening import listen_on
from bridge.engine.remote import RemoteEngine
from bridge.mapping.plan import Endpoint, Plan
from bridge.modbus.server import ModbusServer
from bridge.model import BadSetting, BridgeError, CannotStart
from bridge.opcua.thread import OpcUaThread

log = structlog.get_logger()

Addresses = dict[str, Endpoint]
"""Where each server really listens, by its key in the mapping."""


class Service:
    def __init__(
        self, load: Callable[[], Plan], *, simulate: bool = False, listen_setting: str = "{server}.listen"
    ) -> None:
        """`load` is called now, and again at each reload. `listen_setting` is how a user moves a server."""
        self._listen_setting = listen_setting
        self._load = load
        self._plant = SimulatedPlant() if simulate else None
        self._plan = load()
        self._stop = asyncio.Event()
        self._reload_wanted = asyncio.Event()

    async def run(self, on_ready: Callable[[Addresses], None] = lambda addresses: None) -> None:
        """Serves until SIGTERM or Ctrl-C."""
        on_signal("SIGINT", self._stop.set)
        on_signal("SIGTERM", self._stop.set)
        on_signal("SIGHUP", self._reload_wanted.set)
        async with AsyncExitStack() as cleanup:
            # Ports are claimed before a device is touched, so a second copy of the bridge disturbs nothing.
            listeners = {
                server: cleanup.enter_context(listen_on(endpoint, self._listen_setting.format(server=server)))
                for server, endpoint in _endpoints(self._plan).items()
            }
            addresses = {server: Endpoint(*listener.getsockname()[:2]) for server, listener in listeners.items()}
            engine = self._start_engine()
            cleanup.push_async_callback(engine.stop)
            opcua = await self._start_servers(engine, listeners, cleanup)
            stopped = asyncio.ensure_future(self._stop.wait())
            reloading = asyncio.ensure_future(self._reload_on_demand(engine))
            cleanup.push_async_callback(_cancel, stopped, reloading)
            endings: list[asyncio.Future[Any]] = [stopped, reloading, engine.crashed, *([opcua.ended] if opcua else [])]
            if opcua is not None:
                await asyncio.wait([opcua.ready, *endings], return_when=asyncio.FIRST_COMPLETED)
            if not any(ending.done() for ending in endings):
                log.info("serving", **{server: str(address) for server, address in addresses.items()})
                on_ready(addresses)
            ended, _ = await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            if stopped not in ended:
                crash = ended.pop()
                log.critical("a part of the bridge has died", exc_info=crash.exception() or crash.result())
                raise CannotStart(
                    "fieldbridge stops on a bug of its own, rather than serve values that it cannot vouch for"
                )
        log.info("stopped")

    def _start_engine(self) -> Engine:
        if self._plant is None:
            return Engine(self._plan)
        return Engine(self._plant.equip(self._plan), self._plant.make_port)

    async def _start_servers(
        self, engine: Engine, listeners: dict[str, socket.socket], cleanup: AsyncExitStack
    ) -> OpcUaThread | None:
        if "modbus" in listeners:
            modbus = ModbusServer(engine, listeners["modbus"])
            await modbus.start()
            cleanup.push_async_callback(modbus.stop)
        if "opcua" not in listeners:
            return None
        opcua = OpcUaThread(RemoteEngine(engine), listeners["opcua"])
        cleanup.push_async_callback(opcua.stop)
        return opcua

    async def _reload_on_demand(self, engine: Engine) -> None:
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            try:
                plan = await asyncio.to_thread(self._load)
                if (_endpoints(plan), plan.state_dir) != (_endpoints(self._plan), self._plan.state_dir):
                    raise BadSetting(
                        "the servers' addresses and state_dir cannot change while running; restart instead"
                    )
                await engine.reload(plan if self._plant is None else self._plant.equip(plan))
            except BridgeError as error:
                for problem in str(error).splitlines():
                    log.error(problem)
                log.error("reload refused; the mapping from before keeps running")
            else:
                self._plan = plan
                log.info("mapping reloaded", devices=len(plan.devices))


def _endpoints(plan: Plan) -> Addresses:
    servers = {"modbus": plan.modbus, "opcua": plan.opcua}
    return {server: settings.listen for server, settings in servers.items() if settings is not None}


async def _cancel(*tasks: asyncio.Future[Any]) -> None:
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
