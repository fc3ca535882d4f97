"""The state of a simulated unit in RUN mode, and the little plant that is wired to it."""

import math
from typing import NamedTuple

from devices.up25.configuration import Configuration, Converter, Int0, Role
from devices.up25.protocol import INT0, TICK, UNSETTLED, Pin

# The manual says nothing of these. They are the simulator's own.
COUNTS_PER_SECOND = 5
INPUT_STEP = 2.0
FED_BACK_PINS = 4
SAMPLES_PER_TICK = 4


class Wave(NamedTuple):
    """A pin under the unit's timer. A single pulse is a wave of one half period."""

    start: float
    half_period: float
    first_level: bool
    half_periods: float
    final_level: bool

    def level(self, now: float) -> bool:
        elapsed = int((now - self.start) / self.half_period)
        return self.final_level if elapsed >= self.half_periods else self.first_level ^ bool(elapsed % 2)


class Board:
    def __init__(self, configuration: Configuration) -> None:
        self.configuration = configuration
        self.inputs: dict[int, int] = {}
        """Levels by port, 3 for INT0. Set one to take it away from the built-in plant; likewise the next two."""
        self.analog: dict[int, int] = {}
        self.count: int | None = None
        self.dac = self.leds = 0
        self._outputs: dict[Pin, bool | Wave] = {}
        self._counting_since: float | None = None

    def start(self, now: float) -> None:
        if self._counting_since is None:
            self._counting_since = now

    def reset(self, now: float) -> None:
        self._outputs.clear()
        self.dac = self.leds = 0
        self.clear_counter(now)

    def clear_counter(self, now: float) -> None:
        self._counting_since = now
        if self.count is not None:
            self.count = 0

    def output(self, pin: Pin, now: float) -> bool:
        held = self._outputs.get(pin, False)
        return held.level(now) if isinstance(held, Wave) else held

    def outputs(self, port: int, now: float) -> int:
        return sum(self.output(Pin(port, bit), now) << bit for bit in range(8))

    def drive(self, pin: Pin, level: bool | Wave) -> None:
        if self.configuration.role(pin) is Role.OUTPUT:
            self._outputs[pin] = level

    def write_port(self, port: int, levels: int, now: float) -> None:
        """The manual does not say that this stops a timer, so here it does not."""
        for pin in self.configuration.pins(port, Role.OUTPUT):
            held = self._outputs.get(pin)
            if not (isinstance(held, Wave) and now < held.start + held.half_periods * held.half_period):
                self._outputs[pin] = bool(levels >> pin.bit & 1)

    def read_pin(self, pin: Pin, now: float) -> int:
        if self.configuration.role(pin) is not Role.INPUT:
            return 0
        if pin.port in self.inputs:
            return self.inputs[pin.port] >> pin.bit & 1
        if pin.port == 1 and pin.bit < FED_BACK_PINS:
            return int(self.output(Pin(0, pin.bit), now))
        return int(now / INPUT_STEP) >> (0 if pin == INT0 else pin.bit % FED_BACK_PINS) & 1

    def read_port(self, port: int, now: float) -> int:
        return sum(self.read_pin(Pin(port, bit), now) << bit for bit in range(8))

    def read_debounced(self, pin: Pin, ticks: int, now: float) -> int:
        times = (now + sample * TICK / SAMPLES_PER_TICK for sample in range(ticks * SAMPLES_PER_TICK + 1))
        levels = {self.read_pin(pin, time) for time in times}
        return levels.pop() if len(levels) == 1 else UNSETTLED

    def read_counter(self, now: float) -> int:
        if self.configuration.int0 is not Int0.COUNTER:
            return 0
        since = now if self._counting_since is None else self._counting_since
        return (int((now - since) * COUNTS_PER_SECOND) if self.count is None else self.count) % 65536

    def read_adc(self, channel: int, now: float) -> int:
        if Converter.ADC not in self.configuration.converters:
            return 0
        if channel in self.analog:
            return self.analog[channel]
        return self.dac >> 4 if channel == 0 else round(2048 + 1500 * math.sin(now / (3 + channel) + channel))
