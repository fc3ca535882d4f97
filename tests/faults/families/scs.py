"""Three drives. Replies have a checksum, so every fault is injected."""

from tests.faults.family import Family, Signal, after_each_call

TENTHS = [tenths / 10 for tenths in range(1, 30_000)]


def variable(name, values, *, is_input=False):
    def change(drive, value):
        drive.variables[name] = value

    return Signal(name, lambda drive: drive.variables.get(name, 0), values, change if is_input else None)


def packet_field(name, place):
    return Signal(f"packet1_{name}", lambda drive: float(drive.packets[1][place]), TENTHS)


def prepare(drive, on_run):
    drive.variables["SW31"] = 1
    drive.packets[1] = ("0.0", "0.0", "0", "1.0")
    after_each_call(drive, "_start", lambda *_: on_run())


FAMILY = Family(
    "scs",
    "scs",
    addresses=(1, 6, 7),
    bauds=(9600, 19200, 38400),
    signals={
        "first": variable("PA01", TENTHS, is_input=True),
        "second": variable("PA02", TENTHS, is_input=True),
        "mask": variable("SW25", range(1, 65536), is_input=True),
        "rating": Signal("rated_current", lambda drive: 25.0),
        "gain": variable("PA11", TENTHS),
        "ratio": variable("PX01", range(1, 32768)),
        "position": packet_field("position", 0),
        "speed": packet_field("speed", 1),
    },
    commands={"reset_alarms": {}, "save": {}},
    prepare=prepare,
)
