"""A simulated board.

Commands, timing and the state after a reset follow the manual. These are the simulator's own: only the board
that is named echoes, a name starts a command afresh, a bad command or parameter sets its status bit until
the next reset and is otherwise ignored, and a byte that comes too early is lost.
"""

import math

from bridge.driver import Framing, Simulator, Speech
from devices.lda420 import protocol
from devices.lda420.protocol import Code, Status

TURNAROUND = 0.0001
FIRMWARE = 11

_LED_STATES = (protocol.LED_OFF, protocol.LED_ON)


class BadParameter(Exception):
    """Ends a command with no effect but its status bit."""


class Lda420Simulator(Simulator):
    def __init__(self, name: int, baud: int | None = None, *, channels: int = 8, dip: int = 0) -> None:
        self.baud = baud
        self.name = name
        self.dip = dip
        self.outputs = dict.fromkeys(protocol.CHANNELS[:channels], 0)
        """Each fitted channel's count."""
        self.status = Status(0)
        self._command: bytearray | None = None  # its code and nibbles so far; None while the board is not named
        self._last_byte_at = self._busy_until = -math.inf

    def hear(self, byte: int, now: float, marked: bool | None) -> Speech | None:
        is_lost = now < self._busy_until or self._was_sent_ahead(now - self._last_byte_at)
        self._last_byte_at = now
        if is_lost:
            return None
        if byte >= protocol.FIRST_NAME:
            self._command = bytearray() if byte in (self.name, protocol.ANY_BOARD) else None
            return None if self._command is None else Speech(bytes([byte]), TURNAROUND)
        if self._command is None:
            return None
        self._command.append(byte)
        return Speech(bytes([byte]) + protocol.to_nibbles(self._go_on(bytes(self._command), now)), TURNAROUND)

    def _was_sent_ahead(self, gap: float) -> bool:
        """Bytes sent together arrive exactly one byte's time apart, or at once where the wire takes no time."""
        if gap < TURNAROUND / 2:
            return True
        return self.baud is not None and math.isclose(gap, Framing(self.baud).byte_time, abs_tol=1e-8)

    def _go_on(self, command: bytes, now: float) -> bytes:
        """Run the command if it is complete, and return its results."""
        results = b""
        try:
            if command[0] not in protocol.SHAPES:
                self.status |= Status.BAD_COMMAND
            elif len(command) > 1 and command[-1] >= protocol.FIRST_CODE:
                raise BadParameter
            elif len(command) <= 2 * protocol.SHAPES[Code(command[0])].parameters:
                return b""
            else:
                results = self._run(Code(command[0]), protocol.from_nibbles(command[1:]), now)
        except BadParameter:
            self.status |= Status.BAD_PARAMETER
        self._command = None
        return results

    def _run(self, code: Code, parameters: bytes, now: float) -> bytes:
        match code:
            case Code.GET_CHANNEL:
                return self.outputs[self._fitted(parameters[0])].to_bytes(2)
            case Code.SET_CHANNEL:
                self._set_outputs({self._fitted(parameters[0]): int.from_bytes(parameters[1:])}, now)
            case Code.ALL_TO_MINIMUM:
                self._set_outputs(dict.fromkeys(self.outputs, 0), now)
            case Code.SET_LEDS:
                self._set_leds(*parameters)
            case Code.SET_NAME:
                if parameters[0] < protocol.FIRST_NAME:
                    raise BadParameter
                self.name = parameters[0]
            case _:
                return bytes([self._registers()[code]])
        return b""

    def _registers(self) -> dict[Code, int]:
        return {
            Code.GET_DIP: self.dip,
            Code.GET_STATUS: self.status,
            Code.GET_NAME: self.name,
            Code.GET_FITTED: sum(1 << channel - 1 for channel in self.outputs),
            Code.GET_FIRMWARE: FIRMWARE,
        }

    def _fitted(self, channel: int) -> int:
        if channel not in self.outputs:
            raise BadParameter
        return channel

    def _set_outputs(self, counts: dict[int, int], now: float) -> None:
        self.outputs.update(counts)
        self._busy_until = now + len(counts) * protocol.CHANNEL_SETTING_TIME

    def _set_leds(self, led3: int, led4: int) -> None:
        if led3 not in _LED_STATES or led4 not in _LED_STATES:
            raise BadParameter
        self.status &= ~(Status.LED3 | Status.LED4)
        self.status |= (Status.LED3 if led3 else 0) | (Status.LED4 if led4 else 0)
