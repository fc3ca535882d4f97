"""The running bridge: the engine and its servers, from start through reloads to a clean stop."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from pathlib import Path
from typing import Any, TypeAlias

import structlog

from bridge.access.exposure import exposures
from bridge.access.identity import Identity, establish_identity
from bridge.access.sockets import listen_on
from bridge.alarms.book import AlarmBook
from bridge.cli.signals import on_signal
from bridge.cli.simulated import SimulatedPlant
from bridge.cli.supervisor import notify, show_signs_of_life
from bridge.engine.engine import Engine
from bridge.engine.remote import RemoteEngine
from bridge.history.recorder import Recorder
from bridge.history.remote import RemoteHistory
from bridge.history.store import HISTORY_FILE, SIMULATED_HISTORY_FILE
from bridge.mapping.plan import Endpoint, Plan
from bridge.modbus.server import ModbusServer
from bridge.model import BadSetting, BridgeError, CannotStart
from bridge.opcua.sources import Sources
from bridge.opcua.thread import OpcUaThread

log = structlog.get_logger()

Addresses: TypeAlias = dict[str, Endpoint]
"""Where each server listens, by its key in the mapping."""


class Service:
    def __init__(
        self, load: Callable[[], Plan], *, simulate: bool = False, listen_setting: str = "{server}.listen"
    ) -> None:
        """`load` is called now, and again at each reload. `listen_setting` is how a user moves a server."""
        self._load = load
        self._listen_setting = listen_setting
        self._plant = SimulatedPlant() if simulate else None
        self._plan = load()
        self._stop = asyncio.Event()
        self._reload_wanted = asyncio.Event()
        self._reloading = asyncio.Lock()

    async def run(self, on_ready: Callable[[Addresses], None] = lambda addresses: None) -> None:
        """Serves until SIGTERM or Ctrl-C."""
        on_signal("SIGINT", self._stop.set)
        on_signal("SIGTERM", self._stop.set)
        on_signal("SIGHUP", self._reload_wanted.set)
        async with AsyncExitStack() as cleanup:
            # All that can refuse to start comes before a device is touched, so a second copy disturbs nothing.
            listeners = {
                server: cleanup.enter_context(listen_on(endpoint, self._listen_setting.format(server=server)))
                for server, endpoint in _endpoints(self._plan).items()
            }
            addresses = {server: Endpoint(*listener.getsockname()[:2]) for server, listener in listeners.items()}
            identity = self._identity()
            engine = self._start_engine()
            alarms, recorder = AlarmBook(engine), Recorder(engine, self._history_file())
            cleanup.push_async_callback(recorder.stop)  # after the engine's, so that safe values are recorded
            cleanup.push_async_callback(engine.stop)
            cleanup.callback(alarms.stop)
            if "modbus" in listeners:
                modbus = ModbusServer(engine, listeners["modbus"])
                await modbus.start()
                cleanup.push_async_callback(modbus.stop)
            opcua = None
            if identity is not None:
                remote = RemoteEngine(engine)
                sources = Sources(remote, alarms, RemoteHistory(recorder, remote), identity, self._state_dir)
                opcua = OpcUaThread(sources, listeners["opcua"])
                cleanup.push_async_callback(opcua.stop)
            stopped = asyncio.create_task(self._stop.wait())
            tasks: list[asyncio.Task[Any]] = [stopped, asyncio.create_task(self._reload_on_demand(engine))]
            cleanup.push_async_callback(self._cancel, tasks)
            deaths: list[asyncio.Future[Any]] = [engine.crashed, recorder.crashed, *([opcua.ended] if opcua else [])]
            if opcua is not None:
                await asyncio.wait([opcua.ready, *tasks, *deaths], return_when=asyncio.FIRST_COMPLETED)
            if not any(ending.done() for ending in (*tasks, *deaths)):
                log.info("serving", **{server: str(address) for server, address in addresses.items()})
                notify("READY=1")
                tasks.append(asyncio.create_task(show_signs_of_life()))
                on_ready(addresses)
            ended, _ = await asyncio.wait([*tasks, *deaths], return_when=asyncio.FIRST_COMPLETED)
            notify("STOPPING=1")
            if stopped not in ended:
                death = ended.pop()
                log.critical("a part of the bridge has died", exc_info=death.exception() or death.result())
                raise CannotStart("fieldbridge stops on a bug of its own, rather than serve what it cannot vouch for")
        log.info("stopped")

    @property
    def _state_dir(self) -> Path:
        assert self._plan.state_dir is not None
        return self._plan.state_dir

    def _identity(self) -> Identity | None:
        return None if self._plan.opcua is None else establish_identity(self._plan.opcua, self._state_dir)

    def _history_file(self) -> Path:
        """What simulators say must never mix with what devices said."""
        return self._state_dir / (HISTORY_FILE if self._plant is None else SIMULATED_HISTORY_FILE)

    def _start_engine(self) -> Engine:
        if self._plant is not None:
            return Engine(self._plant.equip(self._plan), self._plant.make_port)
        _warn_of_exposures(self._plan)
        return Engine(self._plan)

    async def _reload_on_demand(self, engine: Engine) -> None:
        while await self._reload_wanted.wait():
            self._reload_wanted.clear()
            try:
                plan = await asyncio.to_thread(self._load)
                if _fixed_at_start(plan) != _fixed_at_start(self._plan):
                    raise BadSetting(
                        "`listen`, state_dir and the server's certificate are fixed at start; restart instead"
                    )
                async with self._reloading:
                    await engine.reload(plan if self._plant is None else self._plant.equip(plan))
            except BridgeError as error:
                for problem in str(error).splitlines():
                    log.error(problem)
                log.error("reload refused; the mapping from before keeps running")
            else:
                self._plan = plan
                log.info("mapping reloaded", devices=len(plan.devices))
                _warn_of_exposures(plan)

    async def _cancel(self, tasks: list[asyncio.Task[Any]]) -> None:
        async with self._reloading:  # a reload cut in half would leave a line that nobody drives safe
            for task in tasks:
                task.cancel()
        await asyncio.wait(tasks)


def _endpoints(plan: Plan) -> Addresses:
    servers = {"modbus": plan.modbus, "opcua": plan.opcua}
    return {server: settings.listen for server, settings in servers.items() if settings is not None}


def _fixed_at_start(plan: Plan) -> tuple[object, ...]:
    return _endpoints(plan), plan.state_dir, plan.opcua and (plan.opcua.certificate, plan.opcua.private_key)


def _warn_of_exposures(plan: Plan) -> None:
    for exposure in exposures(plan):
        log.warning(exposure)
