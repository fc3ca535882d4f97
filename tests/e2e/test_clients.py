"""`fieldbridge run` over a pty, with mbpoll and node-opcua-client."""

import struct
from types import SimpleNamespace

import pytest

from tests.e2e.programs import Bridge, NodeClient
from tests.e2e.wire import Wire
from tests.support.scripted import ScriptedDrive
from tests.support.tools import eventually

FORMATS = {
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
    "float32": "f",
    "float64": "d",
}
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
LAYOUT = {(kind, order): 100 + 4 * index for index, (kind, order) in enumerate((k, o) for k in FORMATS for o in ORDERS)}
BINDINGS = ", ".join(f"{{input: {at}, type: {kind}, order: {order}}}" for (kind, order), at in LAYOUT.items())

MAPPING = """
version: 1
modbus: {listen: "127.0.0.1:0"}
opcua: {listen: "127.0.0.1:0", anonymous: write}
lines:
  drives: {port: PORT, baud: 9600, timeout: 500ms, retries: 1}
devices:
  spindle:
    driver: scs
    line: drives
    address: 6
    poll: 200ms
    tags:
      accel_time: {point: PA10, units: s, write: true, min: 0, max: 120, modbus: {holding: 0, type: float32}}
      level:      {point: PA11, min: 0, max: 1000}
      every_form: {point: PA12, modbus: [BINDINGS]}
      status:     {point: GR34, modbus: {input: 0, type: uint16}}
      model:      {point: model, poll: once, modbus: {input: 1, type: string, length: 4}}
      enabled:    {point: IN13, modbus: [{discrete: 0}, {input: 3, bit: 4}]}
      online:     {point: _online, modbus: {discrete: 1}}
    commands:
      reset: {command: reset_alarms, modbus: {coil: 0, state: {input: 4}}}
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    folder, drive = tmp_path_factory.mktemp("plant"), ScriptedDrive()
    drive.values["PA12"] = "12345.5"
    (folder / "plant.yaml").write_text(MAPPING.replace("PORT", str(folder / "tty")).replace("BINDINGS", BINDINGS))
    with Wire(folder / "tty", drive) as wire, Bridge("run", folder / "plant.yaml") as bridge:
        yield SimpleNamespace(wire=wire, drive=drive, bridge=bridge, folder=folder)


@pytest.fixture
def plant(running):
    running.drive.refusals.clear()
    running.drive.heard.clear()
    running.wire.faults.silent = False
    eventually(lambda: {"PA10", "PA11", "PA12", "M034", "IA00"} <= set(running.drive.heard[:-1]))
    return running


@pytest.fixture
def mbpoll(plant):
    return plant.bridge.modbus


@pytest.fixture(scope="module")
def opcua(running):
    with NodeClient(running.bridge.url, running.folder) as client:
        yield client


def acts(plant):
    return [command for command in plant.drive.heard if command[0] in "WR"]


def test_modbus_reads_in_each_type_and_word_order(mbpoll):
    for (kind, order), address in LAYOUT.items():
        words = [
            int(word, 16).to_bytes(2) for word in mbpoll.read("3:hex", address, struct.calcsize(FORMATS[kind]) // 2)
        ]
        words = words[::-1] if order in ("CDAB", "DCBA") else words
        content = b"".join(word[::-1] if order in ("BADC", "DCBA") else word for word in words)
        assert struct.unpack(">" + FORMATS[kind], content) == (12345.5 if "float" in kind else 12346,), (kind, order)


def test_modbus_reads_as_mbpoll_itself_decodes_them(mbpoll):
    assert mbpoll.read("3:float", LAYOUT["float32", "ABCD"], 1, "-B") == ["12345.5"]
    assert mbpoll.read("3:float", LAYOUT["float32", "CDAB"]) == ["12345.5"]
    assert mbpoll.read("3:int", LAYOUT["int32", "ABCD"], 1, "-B") == ["12346"]
    assert mbpoll.read("3:hex", 0, 4) == ["0x0003", "0x4356", "0x5300", "0x0010"]
    assert mbpoll.read("1", 0, 2) == ["1", "1"]


def test_modbus_write_that_the_drive_takes(plant, mbpoll):
    assert mbpoll.write("4:float", 0, 50.74, flags=["-B"]) == "done"
    assert mbpoll.read("4:float", 0, 1, "-B") == ["50.7"]
    assert acts(plant) == ["WA1050.74"]


@pytest.mark.parametrize(
    ("refusal", "words"), [((7, "E3"), "Slave device or server failure"), ((6, "L+ 60"), "Illegal data value")]
)
def test_modbus_write_that_the_drive_refuses(plant, mbpoll, refusal, words):
    before, plant.drive.refusals["WA10"] = mbpoll.read("4:hex", 0, 2), refusal
    assert mbpoll.write("4:float", 0, 77, flags=["-B"]) == words
    assert mbpoll.read("4:hex", 0, 2) == before


def test_modbus_command(plant, mbpoll):
    assert [mbpoll.write("0", 0, value) for value in (0, 1, 1)] == ["done"] * 3
    eventually(lambda: mbpoll.read("3", 4) == ["2"])
    assert acts(plant) == ["RSTA"]


def test_a_silent_drive(plant, mbpoll, opcua):
    plant.wire.faults.silent = True
    eventually(lambda: mbpoll.read("1", 1) == ["0"])
    assert mbpoll.read("3", 0) == mbpoll.write("4:float", 0, 1) == "Target device failed to respond"
    assert opcua.read("spindle.status") == {"status": "BadNoCommunication", "type": "Null", "value": None}
    assert opcua.write("spindle.accel_time", "Double", 1) == "BadNoCommunication"
    plant.wire.faults.silent = False
    eventually(lambda: mbpoll.read("3", 0) == ["3"])
    assert acts(plant) == []


def test_opcua_browse_and_read(plant, opcua):
    assert opcua.browse("Devices") == ["spindle"]
    assert {"accel_time", "reset", "_online"} <= set(opcua.browse("Devices", "spindle"))
    assert opcua.browse("Devices", "spindle", "accel_time") == ["EURange", "EngineeringUnits"]
    assert [tuple(opcua.read(f"spindle.{tag}").values()) for tag in ("every_form", "status", "enabled", "model")] == [
        ("Good", "Double", 12345.5),
        ("Good", "UInt32", 3),
        ("Good", "Boolean", True),
        ("Good", "String", "CVS"),
    ]


def test_opcua_writes_and_a_command(plant, opcua):
    assert opcua.write("spindle.accel_time", "Double", 12.36) == "Good"
    plant.drive.refusals["WA10"] = 7, "E2"
    assert opcua.write("spindle.accel_time", "Double", 99) == "BadInvalidState"
    assert opcua.read("spindle.accel_time")["value"] == 12.4
    assert opcua.call("spindle.reset") == ["Good"]
    assert acts(plant) == ["WA1012.36", "WA1099", "RSTA"]


@pytest.mark.parametrize("deadband", [("Absolute", 10), ("Percent", 1)])
def test_opcua_subscription(plant, opcua, deadband):
    def level_goes_to(value):
        plant.drive.values["PA11"] = str(value)
        eventually(lambda: opcua.read("spindle.level")["value"] == value)

    level_goes_to(500)
    assert opcua.subscribe("spindle.level", *deadband) == "Good"
    for value in (506, 512, 515, 530):
        level_goes_to(value)
    eventually(lambda: 530 in opcua.notifications("spindle.level"))
    assert opcua.notifications("spindle.level") == [500, 512, 530]
