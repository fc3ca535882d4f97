"""The pulse generator's commands. Nothing of it can be read back, so what was set is remembered here."""

from bridge.driver import Conversation
from bridge.model import LineFault, OutcomeUnknown, WrongState
from devices.egizmo.dividers import nearest_dividers
from devices.egizmo.link import instruct
from devices.egizmo.protocol import Letter


class PulseGenerator:
    def __init__(self) -> None:
        self._rate: float | None = None
        self._steps: int | None = None

    def set_rate(self, rate: float) -> Conversation[float]:
        """Returns the rate that was really set."""
        dividers, self._rate = nearest_dividers(rate), None
        yield instruct(Letter.SET_RATE, dividers.encode())
        self._rate = dividers.rate
        return dividers.rate

    def set_steps(self, steps: int) -> Conversation[None]:
        self._steps = None
        yield instruct(Letter.SET_STEPS, f"{steps:04X}")
        self._steps = steps

    def start(self, rate: float | None, steps: int | None) -> Conversation[float]:
        """Both settings go out before every start, since a dip in the supply can wipe them unseen."""
        rate = self._rate if rate is None else rate
        steps = self._steps if steps is None else steps
        if rate is None or steps is None:
            unknown = " and ".join(name for name, value in (("rate", rate), ("steps", steps)) if value is None)
            raise WrongState(f"the generator would run with settings that nobody knows; give {unknown}")
        try:
            actual_rate = yield from self.set_rate(rate)
            yield from self.set_steps(steps)
        except LineFault as fault:
            raise OutcomeUnknown(
                f"the generator was not started, because its settings were not confirmed ({fault}); try again"
            ) from fault
        yield instruct(Letter.START_PULSES)
        return actual_rate
