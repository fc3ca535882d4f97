"""What is wired to the simulated board. None of this is in the manual."""

import math

AMBIENT = 293.15
VOLTS_PER_KELVIN = 0.01
RC_TIME = 0.05
OVEN_TIME, OVEN_RISE = 20.0, 80.0
SHUNT_OHMS, LOOP_SUPPLY = 100.0, 5.0
TRIGGER_PERIOD = 1.0

DAC0_INPUT, SHUNT_INPUTS, RC_INPUTS, OVEN_INPUT, ROOM_INPUT, DAC1_INPUT = 0, (2, 3), (1, 8), 9, 10, 11


class Bench:
    def __init__(self) -> None:
        self.time = 0.0
        self.dac_volts = [0.0, 0.0]
        self.capacitor = 0.0
        self.oven = AMBIENT
        self.held_inputs: dict[int, float] = {}
        """Analog inputs that a test holds at a voltage."""
        self.held_opto: int | None = None
        self.pins = [0, 0, 0, 0]
        """The levels on the LVTTL pins that are inputs."""
        self.gives_triggers = True

    def run_until(self, time: float, heating: float) -> None:
        """`heating` is the share of the time for which the oven's heater is on."""
        seconds, self.time = time - self.time, time
        self.capacitor += (self.dac_volts[0] - self.capacitor) * -math.expm1(-seconds / RC_TIME)
        self.oven += (AMBIENT + OVEN_RISE * heating - self.oven) * -math.expm1(-seconds / OVEN_TIME)

    def volts(self, channel: int) -> float:
        swing = math.sin(math.tau * self.time / (10 + 3 * channel))
        wired = {
            DAC0_INPUT: self.dac_volts[0],
            DAC1_INPUT: self.dac_volts[1],
            **dict.fromkeys(RC_INPUTS, self.capacitor),
            SHUNT_INPUTS[0]: LOOP_SUPPLY,
            SHUNT_INPUTS[1]: LOOP_SUPPLY - SHUNT_OHMS * (0.012 + 0.006 * swing),
            OVEN_INPUT: self.oven * VOLTS_PER_KELVIN,
            ROOM_INPUT: (AMBIENT + 0.3 * swing) * VOLTS_PER_KELVIN,
            **self.held_inputs,
        }
        return wired.get(channel, 5 + 4 * swing)

    def opto(self, home_switches: int) -> int:
        """Bits 0 and 1 are the motors' switches, and the rest count the time."""
        return home_switches | int(self.time / 2) << 2 & 0xFF if self.held_opto is None else self.held_opto

    def next_trigger(self) -> float:
        return (self.time // TRIGGER_PERIOD + 1) * TRIGGER_PERIOD if self.gives_triggers else math.inf
