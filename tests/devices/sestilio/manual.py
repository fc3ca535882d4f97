"""Every command of the manual, in literal bytes, with what a user does to send it.

Where the manual has an example the bytes are that example's, with the letter that its decimal code gives.
"""

from typing import Any, NamedTuple

from bridge.driver.testing import calling, reading, writing

ACK = b" 0.\r"
FENCE = (b" 0[\r", b" 0091?\r")
NO_STEPS = [(b" 0X0\r", b" 00000000000\r"), (b" 0X1\r", b" 00000000000\r")]
NO_ITERATIONS = (b" 0N\r", b" 000000\r")
TIMER_IS_IDLE = [*NO_STEPS, NO_ITERATIONS]

CODES = {
    73, 63, 116, 112, 80, 61, 62, 60, 59, 111, 81, 87, 65, 82, 114, 69, 101, 119, 117, 85, 126,
    86, 99, 103, 83, 78, 77, 118, 79, 84, 110, 100, 68, 102, 105, 75, 115, 120, 47, 45, 88, 67,
}  # fmt: skip


class Case(NamedTuple):
    code: int
    act: Any
    script: list
    result: Any = None

    @property
    def label(self):
        return f"{self.code}-{self.act.label}"


def _act(function, name, *value, **args):
    def act(driver):
        return function(driver, name, *value, **args)

    act.label = name
    return act


def read(name, **args):
    return _act(reading, name, **args)


def write(name, value, **args):
    return _act(writing, name, value, **args)


def call(name, **args):
    return _act(calling, name, **args)


def told(*requests):
    return [(request, ACK) for request in requests]


# fmt: off
CASES = [
    Case(73, call("set_identity", identity="0"), [*told(b" 0I0\r"), (b" 0?\r", b" 0100\r")]),
    Case(63, read("revision"), [(b" 0?\r", b" 0100\r")], 1.0),
    Case(116, read("cpu_temp"), [(b" 0t\r", b" 0297\r")], 297),
    Case(112, write("K1", 0), told(b" 0p01000\r")),
    Case(80, read("K18"), [(b" 0P18\r", b" 0000\r")], 0),
    Case(80, read("PA"), [(b" 0P18\r", b" 0129\r")], 129),
    Case(80, read("PB"), [(b" 0P19\r", b" 0007\r")], 7),
    Case(61, write("P4_dir", 128), told(b" 0=0128\r")),
    Case(61, write("PB_dir", 255), told(b" 0=3255\r")),
    Case(62, write("P5", 255), told(b" 0>1255\r")),
    Case(62, write("PA", 5), told(b" 0>2005\r")),
    Case(62, write("power_all", 9), told(b" 0>5009\r")),
    Case(60, read("P5"), [(b" 0<1\r", b" 0255\r")], 255),
    Case(60, read("P4"), [(b" 0<0\r", b" 0064\r")], 64),
    Case(59, call("pulse_port", port="pb", initial=0, final=1, duration=0.01),
         [*TIMER_IS_IDLE, *told(b" 0;3000001000102\r")]),
    Case(111, read("opto_in"), [(b" 0o\r", b" 0017\r")], 17),
    Case(81, write("opto_out", 128), told(b" 0Q128\r")),
    Case(87, write("power0", True), told(b" 0W01\r")),
    Case(65, call("pulse_power", output=1, initial=False, final=True, duration=0.01),
         [*TIMER_IS_IDLE, *told(b" 0A101000102\r")]),
    Case(82, call("ram_read", bank=1, address=0, count=2), [(b" 0R10000000002\r", b" 0233\r 0001\r")],
         {"data": (233, 1)}),
    Case(114, call("ram_write", bank=1, address=0, data=[1, 2, 3, 4]), told(b" 0r10000000004001002003004\r")),
    Case(69, call("eeprom_read", address=131070, count=2), [(b" 0E131070000002\r", b" 0255\r 0255\r")],
         {"data": (255, 255)}),
    Case(101, call("eeprom_write", address=0, data=[1, 2, 3, 4]), told(b" 0e000000000004001002003004\r")),
    Case(119, call("pwm", output=0, on_time=0.1, off_time=0.2), told(b" 0w01010020\r")),
    Case(119, call("pwm_stop", output=3), told(b" 0w30000000\r")),
    Case(117, call("spi_write", device=1, data=[1, 2, 3, 4]), told(b" 0u100004001002003004\r")),
    Case(85, call("spi_read", device=1, count=1), [(b" 0U100001\r", b" 0233\r")], {"data": (233,)}),
    Case(126, call("spi_transfer", device=1, data=[1, 2]), [(b" 0~1002001002\r", b" 0233\r 0000\r")],
         {"received": (233, 0)}),
    Case(86, call("spi_speed", khz=12500), told(b" 0V0\r")),
    Case(86, call("spi_speed", khz=1220), told(b" 0V9\r")),
    Case(99, read("ain11"), [*told(b" 0g10\r", b" 0c13\r"), (b" 0v100001\r", b" 00009999000\r")], 9.999),
    Case(103, read("ain3", gain=32), [*told(b" 0g07\r", b" 0c03\r"), (b" 0v000001\r", b" 07\r")], 7e-6),
    Case(118, read("ain3", gain=5, samples=4096),
         [*told(b" 0g03\r", b" 0c03\r"), (b" 0v004096\r", b" 00000044196\r")], 0.044196),
    Case(79, read("current", shunt=1000, decimals=3, samples=100),
         [*told(b" 0g00\r"), (b" 0O0013100000000100\r", b" 0044196\r")], 44.196),
    Case(84, read("temp0", samples=10), [*told(b" 0g00\r"), (b" 0T0000010\r", b" 00293196\r")], 293.196),
    Case(83, call("sample", channel=3, gain=2, period=0.001, count=2),
         [*TIMER_IS_IDLE, NO_ITERATIONS, *told(b" 0g01\r", b" 0c03\r", b" 0S00000000100000002\r"),
          (b" 0N\r", b" 000002\r"), (b" 0R00000000004\r", b" 0128\r 0000\r 0064\r 0000\r"), (b" 0N\r", b" 000002\r")],
         {"volts": (2.5, 1.25)}),
    Case(83, call("sample_both", channel0=1, channel1=15, period=1e-6, count=1, trigger="p47_high"),
         [*TIMER_IS_IDLE, NO_ITERATIONS,
          *told(b" 0g00\r", b" 0c01\r", b" 0g10\r", b" 0c17\r", b" 0S26000000000100001\r"),
          (b" 0N\r", b" 000001\r"), (b" 0R00000000004\r", b" 0128\r 0000\r 0064\r 0000\r"), (b" 0N\r", b" 000001\r")],
         {"volts0": (5.0,), "volts1": (2.5,)}),
    Case(110, call("step_response", volts=4.86, period=0.001, count=1),
         [*TIMER_IS_IDLE, NO_ITERATIONS,
          *told(b" 0g00\r", b" 0c00\r", b" 0g10\r", b" 0c10\r", b" 0n0409500000010000001\r"),
          (b" 0N\r", b" 000001\r"), (b" 0R00000000004\r", b" 0128\r 0000\r 0000\r 0000\r"), (b" 0N\r", b" 000001\r")],
         {"volts0": (5.0,), "volts1": (0.0,)}),
    Case(78, read("iterations"), [(b" 0N\r", b" 000297\r")], 297),
    Case(77, call("stop"), [*told(b" 0M\r"), *NO_STEPS]),
    Case(100, write("dac0", 2.43), told(b" 0d02048\r")),
    Case(68, call("set_dacs", volts0=2.43, volts1=1.215), told(b" 0D20481024\r")),
    Case(102, call("generate", volts=[2.43, 1.215], period=0.001),
         [*TIMER_IS_IDLE, NO_ITERATIONS, *told(b" 0r10000000004008000004000\r", b" 0f00000000100000002\r"),
          (b" 0N\r", b" 000002\r")]),
    Case(102, call("generate_both", volts0=[2.43], volts1=[1.215], period=1e-5, trigger="inta"),
         [*TIMER_IS_IDLE, NO_ITERATIONS, *told(b" 0r10000000004008000004000\r", b" 0f21000000001000001\r"),
          (b" 0N\r", b" 000001\r")]),
    Case(105, call("pid_start", pid=0, output="pwm", channels=[0], unit="kelvin", target=250, minimum=1),
         told(b" 0g00\r", b" 0i010000122500000000100255\r")),
    Case(105, write("pid3_target", 2.5, output="dac1", channels=(8, 15), unit="volts", ki=0.5),
         told(b" 0g10\r", b" 0K31050000100000\r", b" 0i333302410025000000004095\r")),
    Case(105, call("pid_stop", pid=2), told(b" 0i200000000000000000000000\r")),
    Case(75, call("pid_constants", pid=0, kp=1.73256), told(b" 0K02173256100000\r")),
    Case(115, call("pid_period", period=1), told(b" 0s00010\r")),
    Case(120, call("move", steps0=1000, direction1=1, steps1=10000),
         [*TIMER_IS_IDLE, *told(b" 0x0000000100010000010000\r"), *NO_STEPS]),
    Case(47, call("set_ramp", axis=0, stage=0, steps=48), told(b" 0/0000048\r")),
    Case(45, call("set_speed", axis=0, start_delay=0.0015, delay_step=0.0001), told(b" 0-0015001\r")),
    Case(88, read("steps0"), [(b" 0X0\r", b" 00000013321\r")], 13321),
    Case(67, call("calibrate", steps0=10000, steps1=10000, inputs0=1, inputs1=2),
         [*TIMER_IS_IDLE, *told(b" 0C0000001000000000010000001002\r"), *NO_STEPS, (b" 0o\r", b" 0001\r")],
         {"found0": True, "found1": False}),
]
# fmt: on
