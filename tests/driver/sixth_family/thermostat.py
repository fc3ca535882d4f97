"""A made-up thermostat. `T?` and `S?` are answered `=21.5`, `S=22` is answered `OK`, and `ID?` is answered `TH1`."""

import re
from functools import partial

from bridge.driver import Access, Driver, Exchange, Parsed, PointSpec, Simulator, Speech
from bridge.model import real


def find(pattern, received):
    match = re.search(pattern + rb"\r", received)
    return Parsed(match[1], *match.span()) if match else None


class ThermostatDriver(Driver):
    title = "A thermostat"
    default_baud = 9600
    alone = True
    points = (
        PointSpec("temperature", real(unit="°C"), Access.READ, "As measured", code=b"T"),
        PointSpec("setpoint", real(5, 30, "°C"), Access.READ_WRITE, "As wanted", code=b"S"),
    )

    def fence(self):
        yield Exchange(b"ID?\r", partial(find, rb"(TH1)"))

    def read(self, request):
        return float((yield from Exchange(request.spec.code + b"?\r", partial(find, rb"=(-?\d+\.\d)"))))

    def write(self, point, value):
        yield Exchange(b"S=%.1f\r" % value, partial(find, rb"(OK)"))

    def simulator(self):
        return ThermostatSimulator()


class ThermostatSimulator(Simulator):
    def __init__(self):
        self.heard, self.setpoint = b"", 20.0

    def hear(self, byte, now, marked):
        if byte != 13:
            self.heard = self.heard[-20:] + bytes([byte])
            return None
        request, self.heard = self.heard, b""
        if request.startswith(b"S="):
            self.setpoint = float(request[2:])
        answers = {b"ID?": b"TH1", b"T?": b"=21.5", b"S?": b"=%.1f" % self.setpoint}
        return Speech(answers.get(request, b"OK") + b"\r")
