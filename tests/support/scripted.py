"""A drive whose every reply a test can bend, written apart from the simulator."""

from bridge.driver import Simulator, Speech

IDENTITY = "CVS:SW007.00:25.0:1000.0:0003"


def frame(start, text):
    body = bytes([start]) + text.encode() + b"\x04"
    return body + bytes([sum(body) & 0xFF])


class ScriptedDrive(Simulator):
    """PAnn starts as 100 + nn, so a value shows which question it answers.

    `bend(command, reply)` returns a Speech, or None for silence.
    """

    def __init__(self, address=6):
        self.address = f"{address:02}"
        self.values = {f"PA{number:02}": str(100 + number) for number in range(98)}
        self.values |= {"M034": "0x3", "IA00": "0x2000", "S026": "0x0"}
        self.refusals = {}
        self.heard = []
        self.test_answers = []
        self.bend = lambda command, reply: Speech(reply, 0.001)
        self._last_command = "    "
        self._buffer = b""

    def bend_once(self, command, bend):
        usual = self.bend

        def once(heard, reply):
            if heard != command:
                return usual(heard, reply)
            self.bend = usual
            return bend(reply)

        self.bend = once

    def hear(self, byte, now, marked):
        self._buffer += bytes([byte])
        if self._buffer[-2:-1] != b"\x04":
            return None
        request, self._buffer = self._buffer, b""
        text = request[1:-2].decode()
        if request != frame(5, text) or text[:2] not in (self.address, "00"):
            return None
        self.heard.append(text[2:])
        start, answer = self._answer(text[2:6], text[6:])
        return None if text[:2] == "00" else self.bend(text[2:6], frame(start, self.address + answer))

    def _answer(self, command, data):
        if command in self.refusals:
            return self.refusals[command]
        if command == "TYPE":
            return 7, IDENTITY
        if command == "TEST":
            return 7, f"{self._last_command}:{self.test_answers.pop(0) if self.test_answers else 'DONE'}"
        if command[0] in "WB":
            self.values[{"W": "P", "B": "S"}[command[0]] + command[1:]] = data if "x" in data else f"{float(data):.1f}"
            return 7, "OK"
        if command[0] in "EFRZ":
            self._last_command = command
            return 7, "CA"
        return (6, self.values[command]) if command in self.values else (7, "E8")
