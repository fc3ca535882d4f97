"""One module. Values have a checksum, so every fault is injected."""

from devices.egizmo.protocol import Letter
from tests.faults.family import Family, Signal, after_each_call


def counter(number):
    def change(module, count):
        module.machine.counters[number] = count

    return Signal(f"counter{number}", lambda module: module.machine.counters[number], range(65536), change)


def set_inputs(module, levels):
    module.machine.inputs = levels << 16


def prepare(module, on_run):
    module.machine.moving = False
    commands = (Letter.CLEAR_COUNTER, Letter.START_PULSES)
    after_each_call(module, "_obey", lambda _, request, now: request.letter in commands and on_run())


FAMILY = Family(
    "egizmo",
    "egizmo",
    addresses=(None,),
    bauds=(9600, 28800),
    options={"directions0": 0, "directions1": 0},
    signals={
        "inputs": Signal("group2", lambda module: module.machine.inputs >> 16, range(256), set_inputs),
        "first": counter(25),
        "second": counter(26),
        "outputs": Signal("group0", lambda module: module.machine.latches & 0xFF, range(256)),
        "valve": Signal("P08", lambda module: bool(module.machine.latches >> 8 & 1), (False, True)),
    },
    commands={"clear_counter": {"counter": 25}, "start_pulses": {"rate": 1000, "steps": 10}},
    prepare=prepare,
)
