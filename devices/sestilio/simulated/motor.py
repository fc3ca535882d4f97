"""A stepper motor on a slide, with a switch at position 0."""

from devices.sestilio.units import MOTOR_TICK, RAMP_STAGES

FIRST_POSITION = 2000
TOWARDS_SWITCH = 1


class Motor:
    def __init__(self) -> None:
        self.position = FIRST_POSITION
        self.ramp = [50, 55, 60, 67, 78, 86, 100, 120, 150, 200]
        self.start_delay, self.delay_step = 12, 1
        self.left = 0
        self.watched_inputs = 0
        self._sign = 1
        self._time = 0.0
        self._stages: list[tuple[int, float]] = []

    @property
    def is_on_switch(self) -> bool:
        return self.position <= 0

    def start(self, direction: int, steps: int, now: float, watched_inputs: int = 0) -> None:
        self.left, self.watched_inputs, self._time = steps, watched_inputs, now
        self._sign = -1 if direction == TOWARDS_SWITCH else 1
        climb, cruise = [], steps
        for stage, length in enumerate(self.ramp):
            if 2 * length > cruise:
                break
            climb.append((length, self._delay(stage)))
            cruise -= 2 * length
        self._stages = [*climb, (cruise, self._delay(min(len(climb), RAMP_STAGES))), *reversed(climb)]

    def halt(self) -> None:
        self.left, self._stages = 0, []

    def run_until(self, now: float, *, stops_at_switch: bool) -> None:
        while self._stages:
            length, delay = self._stages[0]
            steps = min(length, int((now - self._time) / delay))
            if stops_at_switch and self.position + self._sign * steps <= 0:
                self.position = min(self.position, 0)
                self.halt()
                return
            self.position += self._sign * steps
            self.left -= steps
            self._time += steps * delay
            if steps < length:
                self._stages[0] = (length - steps, delay)
                return
            del self._stages[0]

    def _delay(self, stage: int) -> float:
        return max(self.start_delay - stage * self.delay_step, 1) * MOTOR_TICK
