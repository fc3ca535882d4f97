"""Spots a reply that may be the second copy of the one before it.

A doubled reply raises no fault: the copy simply answers the next request, and every reply after it stays
one behind. But a copy is byte for byte the reply before it, and comes at the wrong moment. When a reply
looks like that, the channel waits a little to see whether the real one follows.
"""

from bridge.line.steps import Answer

SHORTEST_WAIT = 0.005
TIMING_JITTER = 0.002


class DoubleWatch:
    def __init__(self) -> None:
        self._request = b""
        self._answer = Answer(None, b"", 0.0)
        self._in_doubt = False

    def time_to_wait(self, request: bytes, answer: Answer, byte_time: float) -> float:
        """How long the line must stay quiet before `answer` can be believed. Usually zero."""
        previous, margin = self._answer, len(request) * byte_time / 2
        beats_wire = answer.turnaround < -margin
        if answer.frame == previous.frame:
            off_by = abs(answer.turnaround - previous.turnaround)
            self._in_doubt |= beats_wire or off_by > max(margin, TIMING_JITTER)
        else:
            # Virtual ports always beat the wire. A real one does so only when it is one reply behind.
            self._in_doubt |= beats_wire and previous.turnaround >= -margin
        # Being one behind does no harm until the question changes.
        must_wait = self._in_doubt and request != self._request
        previous_latency = previous.turnaround + (len(self._request) + len(previous.frame)) * byte_time
        self._request, self._answer = request, answer
        if not must_wait:
            return 0.0
        self._in_doubt = False
        return max(2 * previous_latency, SHORTEST_WAIT)
