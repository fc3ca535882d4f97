"""What the OPC UA server is given to serve."""

from pathlib import Path
from typing import NamedTuple

from bridge.access.identity import Identity
from bridge.alarms.book import AlarmBook
from bridge.engine.remote import RemoteEngine
from bridge.history.remote import RemoteHistory


class Sources(NamedTuple):
    engine: RemoteEngine
    alarms: AlarmBook
    """It lives on the engine's loop."""
    history: RemoteHistory
    identity: Identity
    state_dir: Path
