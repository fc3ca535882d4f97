"""The simulated board's digital ports."""

from devices.sestilio import operations as op
from devices.sestilio.simulated.bench import Bench

PORT_A, OPTO_PORT = op.PORTS.index("pa"), 4


class Ports:
    def __init__(self, bench: Bench) -> None:
        self.latches = [0, 0, 0, 0]
        self.directions = [0, 0, 0, 0]
        """A 1 is an output, as for command `=`. The MCP23S17's own registers have it the other way."""
        self.opto = 0
        self.power = [False] * 4
        self.pwm: dict[int, tuple[int, int]] = {}
        self._bench = bench
        self._other_registers = bytearray(op.K_REGISTERS)

    def read(self, port: int) -> int:
        return self.latches[port] & self.directions[port] | self._bench.pins[port] & ~self.directions[port]

    def write(self, port: int, value: int) -> None:
        if port == op.POWER_PORT:
            self.power = [bool(value >> output & 1) for output in range(4)]
        elif port == OPTO_PORT:
            self.opto = value
        else:
            self.latches[port] = value

    def set_direction(self, port: int, outputs: int) -> None:
        self.directions[port] = outputs

    def read_register(self, register: int) -> int:
        kind, port = register & ~1, PORT_A + register % 2
        known = {
            op.K_DIRECTION: self.directions[port] ^ 0xFF,
            op.K_PINS: self.read(port),
            op.K_LATCH: self.latches[port],
        }
        return known.get(kind, self._other_registers[register])

    def write_register(self, register: int, value: int) -> None:
        kind, port = register & ~1, PORT_A + register % 2
        if kind == op.K_DIRECTION:
            self.directions[port] = value ^ 0xFF
        elif kind in (op.K_PINS, op.K_LATCH):
            self.latches[port] = value
        else:
            self._other_registers[register] = value

    def set_power(self, output: int, state: int) -> None:
        self.power[output] = bool(state)

    def set_pwm(self, output: int, enabled: int, high: int, low: int) -> None:
        if enabled:
            self.pwm[output] = high, low
        elif self.pwm.pop(output, None):
            self.power[output] = False

    def duty(self, output: int) -> float:
        """The share of the time for which a power output is on. PWM outranks a plain write."""
        if output not in self.pwm:
            return float(self.power[output])
        high, low = self.pwm[output]
        return high / (high + low) if high else 0.0
