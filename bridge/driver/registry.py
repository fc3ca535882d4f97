"""Finds drivers through entry points: those that ship with fieldbridge, and anybody else's, alike."""

from functools import cache
from importlib.metadata import EntryPoint, entry_points

from bridge.driver.base import Driver
from bridge.model import BadSetting
from bridge.model.typed import quoted, suggest

ENTRY_POINT_GROUP = "fieldbridge.drivers"


@cache
def _installed() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def driver_names() -> list[str]:
    return sorted(_installed())


def find_driver(name: str) -> type[Driver]:
    entry = _installed().get(name.lower())
    if entry is None:
        raise BadSetting(f"there is no driver {quoted(name)}; {suggest(name, driver_names())}", "driver")
    try:
        driver = entry.load()
    except Exception as error:
        raise BadSetting(f"driver {name!r} does not load ({error!r}); reinstall it", "driver") from error
    if not (isinstance(driver, type) and issubclass(driver, Driver)):
        raise BadSetting(f"{entry.value} is not a Driver; mend the entry point of {name!r}", "driver")
    return driver
