"""A plant of scripted drives on one line."""

from bridge.model import Quality
from tests.support.plant import Plant
from tests.support.scripted import ScriptedDrive


def mapping(devices, line=""):
    """`devices` gives each device's further keys, in flow style. Their addresses count up from 6."""
    entries = "".join(
        f"\n  {name}: {{driver: scs, line: bus, address: {address}, {keys}}}"
        for address, (name, keys) in enumerate(devices.items(), start=6)
    )
    return f"modbus:\nopcua: {{anonymous: write}}\nlines:\n  bus: {{port: COM1, baud: 9600, {line}}}\ndevices:{entries}"


def parameters(count, keys=""):
    """Tags p0, p1 and so on, for PA00, PA01 and so on."""
    return ", ".join(f"p{number}: {{point: PA{number:02}, {keys}}}" for number in range(count))


def drives(line="", *, state_dir=None, settle=True, **devices):
    plant = Plant(mapping(devices, line), state_dir=state_dir, settle=settle)
    for address, name in enumerate(devices, start=6):
        plant.station(name).simulator = ScriptedDrive(address)
    return plant


def record(plant):
    """Returns a list that gathers every (tag, reading) published from now on."""
    published = []
    plant.engine.readings.subscribe(published.extend)
    return published


def misattributed(published):
    """Good readings of the tags from `parameters` that are not their own."""
    return [
        (tag, reading.value)
        for tag, reading in published
        if reading.quality is Quality.GOOD and ".p" in tag and reading.value != 100 + int(tag.partition(".p")[2])
    ]
