"""A chain of three units. There is no checksum."""

from devices.sestilio.units import dac_volts
from tests.faults.family import Family, Signal, after_each_call

MILLIVOLTS = [millivolts / 1000 for millivolts in range(1, 4900)]


def analog(channel, **args):
    def change(unit, volts):
        unit.board.bench.held_inputs[channel] = volts

    return Signal(f"ain{channel}", lambda unit: unit.board.bench.held_inputs[channel], MILLIVOLTS, change, args)


def set_switches(unit, switches):
    unit.board.bench.held_opto = switches


def prepare(unit, on_run):
    after_each_call(unit.board, "take_timer", lambda _: on_run())


def limit_faults(faults):
    """Any bit may flip, but for one that turns a digit of a value into another digit."""
    faults.allows_damage = lambda reply, damaged: reply[2:-1] == damaged[2:-1] or not damaged[2:-1].isdigit()


FAMILY = Family(
    "sestilio",
    "sestilio",
    addresses=("0", "1", "B"),
    bauds=(9600, 38400, 115200),
    signals={
        "first": analog(4, gain=2),
        "second": analog(5),
        "far": analog(12),
        "switches": Signal("opto_in", lambda unit: unit.board.bench.held_opto, range(256), set_switches),
        "register": Signal("K4", lambda unit: unit.board.ports.read_register(4), range(256)),
        "lamps": Signal("opto_out", lambda unit: unit.board.ports.opto, range(256), remembered=True),
        "valve": Signal("power1", lambda unit: unit.board.ports.power[1], (False, True), remembered=True),
        "dac": Signal(
            "dac0", lambda unit: unit.board.bench.dac_volts[0], list(map(dac_volts, range(4096))), remembered=True
        ),
    },
    commands={"move": {"steps0": 100}, "pulse_power": {"output": 2, "initial": True, "final": False, "duration": 0.02}},
    prepare=prepare,
    limit_faults=limit_faults,
)
